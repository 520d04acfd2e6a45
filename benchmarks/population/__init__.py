"""Trained targets."""
