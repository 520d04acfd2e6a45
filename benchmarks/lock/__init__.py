"""The live lock."""
