"""macOS's permission to use the camera. OpenCV brings up the prompt, but does not wait for the answer."""

import ctypes
import logging
import time

UNDECIDED, GRANTED = 0, 3  # of AVAuthorizationStatus
_PATIENCE_S = 60

log = logging.getLogger(__name__)


def wait_for_answer() -> bool:
    """Waits while the prompt is up. True if the camera may be used."""
    deadline = time.monotonic() + _PATIENCE_S
    if status() == UNDECIDED:
        log.warning("waiting for you to allow the camera in the system's prompt")
    while (answer := status()) == UNDECIDED and time.monotonic() < deadline:
        time.sleep(0.1)
    return answer == GRANTED


def status() -> int | None:
    """`[AVCaptureDevice authorizationStatusForMediaType:AVMediaTypeVideo]`, or None if it cannot be asked."""
    pointer = ctypes.c_void_p
    try:
        framework = ctypes.CDLL("/System/Library/Frameworks/AVFoundation.framework/AVFoundation")
        runtime = ctypes.CDLL("/usr/lib/libobjc.A.dylib")
        video = pointer.in_dll(framework, "AVMediaTypeVideo")
    except (OSError, ValueError):
        return None
    by_name = ctypes.CFUNCTYPE(pointer, ctypes.c_char_p)
    device = by_name(("objc_getClass", runtime))(b"AVCaptureDevice")
    question = by_name(("sel_registerName", runtime))(b"authorizationStatusForMediaType:")
    send = ctypes.CFUNCTYPE(ctypes.c_long, pointer, pointer, pointer)(("objc_msgSend", runtime))
    return send(device, question, video) if device else None
