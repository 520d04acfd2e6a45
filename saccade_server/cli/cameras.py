"""`saccade cameras`: lists the cameras that open."""

from saccade_server.cli.console import say


def cameras() -> None:
    """List the cameras that open: the SOURCE to give, the name, the size and the mode."""
    from saccade_server.sources.camera import list_cameras

    found = list_cameras()
    for camera in found:
        print(camera.spec, camera.name, f"{camera.width}x{camera.height}", camera.mode, sep="\t")
    if not found:
        say("no camera opens; plug one in, close what uses it, or try: saccade serve demo")
