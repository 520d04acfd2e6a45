"""Runs eyes on live sources: capture thread, newest-frame slot, feed, hub."""
