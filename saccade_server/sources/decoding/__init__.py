"""Decoding with PyAV, shared by files, pipes and streams.

Read `source` (times and warnings), `reader` (packets) and `frame` (pixels). `motion_jpeg` keeps JPEGs
undecoded, `damage` detects truncated or corrupt input, and `log` captures FFmpeg's messages. `gaps`
tells pauses from jumps in time. For outputs that write video, `extras` lists the other tracks, `tracks` and
`spool` hold their packets, and `deinterlace` prepares the pictures.
"""

from saccade_server.sources.decoding.reader import FORMATS, NO_RATE_PROBE, OpenError, Reader
from saccade_server.sources.decoding.source import DecodedSource

__all__ = ["FORMATS", "NO_RATE_PROBE", "DecodedSource", "OpenError", "Reader"]
