"""The one decoder, PyAV, that files, pipes and streams share. Its door is `DecodedSource`.

Read `source` for times and warnings, `reader` for packets, and `frame` for what the eye is handed. `pictures`
picks how a frame is converted, `damage` notices a cut, `sound` carries the sound along, `log` listens to
FFmpeg, and `aside` lets Ctrl-C through.
"""

from saccade_server.sources.decoding.reader import FORMATS, OpenError, Reader
from saccade_server.sources.decoding.source import DecodedSource

__all__ = ["FORMATS", "DecodedSource", "OpenError", "Reader"]
