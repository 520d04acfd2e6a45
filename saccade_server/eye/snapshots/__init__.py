"""Chooses the looks that are worth sending.

The `chooser` keeps a `candidate` for each subject, lock and mover, which says when its next snapshot is due.
"""

from saccade_server.eye.snapshots.chooser import SnapshotChooser

__all__ = ["SnapshotChooser"]
