import contextlib

from saccade_server.ptz import make_head


@contextlib.contextmanager
def opened(address):
    with contextlib.closing(make_head(address)) as head:
        head.open()
        yield head
