"""The pattern recogniser."""
