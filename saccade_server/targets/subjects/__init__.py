"""Faces, detectors, and the things that they have named."""

from saccade_server.targets.subjects.subject import Subject

__all__ = ["Subject"]
