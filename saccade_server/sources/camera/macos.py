"""macOS's permission to use a camera."""

import ctypes
import logging
import time

UNDECIDED = 0  # AVAuthorizationStatusNotDetermined
GRANTED = 3  # AVAuthorizationStatusAuthorized
_PROMPT_TIMEOUT_S = 60

log = logging.getLogger(__name__)


def wait_for_permission() -> bool:
    """Wait for the answer to the permission prompt, which OpenCV shows but does not wait for."""
    deadline = time.monotonic() + _PROMPT_TIMEOUT_S
    if _permission() == UNDECIDED:
        log.warning("waiting for you to allow the camera in the system's prompt")
    while (answer := _permission()) == UNDECIDED and time.monotonic() < deadline:
        time.sleep(0.1)
    return answer == GRANTED


def _permission() -> int | None:
    """`[AVCaptureDevice authorizationStatusForMediaType:AVMediaTypeVideo]`, or None if unavailable."""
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
