"""Cameras and videos at an address. Its door is `StreamSource`.

Read `stream`, then `address` for what may be opened, `tls` for whom to trust, and `faults` for why it failed.
`playlist` fetches the parts of HLS, and `srt` borrows that protocol from the ffmpeg program.
"""

from saccade_server.sources.network.stream import StreamSource

__all__ = ["StreamSource"]
