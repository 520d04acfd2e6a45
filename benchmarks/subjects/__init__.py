"""Faces and detectors."""
