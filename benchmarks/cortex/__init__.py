"""The V1 pathway."""
