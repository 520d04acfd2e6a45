"""Where the eye looks, and what that costs."""
