"""Deinterlaces with FFmpeg's bwdif, giving one picture for each frame."""

import av

_FIELD_ORDERS = {2: "tff", 3: "bff", 4: "tff", 5: "bff"}  # by AVFieldOrder value


class Deinterlacer:
    """Goes by each frame's own flag, as a broadcast mixes interlaced and progressive material.

    `field_order` is the container's. It counts if the codec, like most lossless ones, flags no frame.
    """

    def __init__(self, first: av.VideoFrame, field_order: int) -> None:
        self._forced_order = None if first.interlaced_frame else _FIELD_ORDERS.get(field_order)
        self._graph: av.filter.Graph | None = None
        self._pushed: av.VideoFrame | None = None

    def is_interlaced(self, frame: av.VideoFrame) -> bool:
        flagged = frame.interlaced_frame or self._forced_order is not None
        return flagged and min(frame.width, frame.height) >= 8  # bwdif needs a few lines of chroma

    def deinterlaced(self, frame: av.VideoFrame, following: av.VideoFrame | None) -> av.VideoFrame:
        """The filter looks one frame ahead. `following` is None at the end."""
        if self._graph is None or frame is not self._pushed:
            self._graph = self._graph_for(frame)
            self._graph.vpush(frame)
        self._pushed = following if following and _form(following) == _form(frame) else None
        self._graph.vpush(self._pushed)
        return self._graph.vpull()

    def _graph_for(self, frame: av.VideoFrame) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = 1
        graph.link_nodes(
            graph.add(
                "buffer",
                "video_size={}x{}:pix_fmt={}:colorspace={}:range={}:time_base=1/1".format(*_form(frame)),
            ),
            graph.add("bwdif", mode="send_frame", parity=self._forced_order or "auto"),
            graph.add("buffersink"),
        ).configure()
        return graph


def _form(frame: av.VideoFrame) -> tuple[int, int, str, int, int]:
    return frame.width, frame.height, frame.format.name, frame.colorspace, frame.color_range
