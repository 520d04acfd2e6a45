"""Cameras and videos at an address. Its door is `StreamSource`.

Read `stream`, then `address` for what may be opened, `tls` for whom to trust, and `faults` for why it failed.
"""

from saccade_server.sources.network.stream import StreamSource

__all__ = ["StreamSource"]
