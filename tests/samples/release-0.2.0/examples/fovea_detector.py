"""Hand only the fovea to a costly detector: python fovea_detector.py VIDEO [codes|people]

A detector is any function from a picture to boxes, so your own model fits in the same place.
"""

import sys

import cv2

from saccade_server import Eye


def codes():
    """QR codes. Every build of OpenCV has this detector."""
    detector = cv2.QRCodeDetector()

    def detect(image):
        found, corners = detector.detect(image)
        return [cv2.boundingRect(corners)] if found else []

    return detect


def people(zoom=2):
    """Pedestrians, by HOG. Its window is 128 px tall, so the picture is enlarged to find smaller ones."""
    if not hasattr(cv2, "HOGDescriptor"):
        sys.exit(
            "OpenCV 5 keeps HOG in opencv-contrib-python-headless: install that in place of the main wheel"
        )
    detector = cv2.HOGDescriptor()
    detector.setSVMDetector(cv2.HOGDescriptor.getDefaultPeopleDetector())

    def detect(image):
        boxes, _ = detector.detectMultiScale(cv2.resize(image, None, fx=zoom, fy=zoom), scale=1.1)
        return [box / zoom for box in boxes]

    return detect


def in_fovea(glance, detect):
    """What the detector finds in the fovea, as boxes of the whole frame."""
    left, top, _, _ = glance.fovea_box
    return [(left + x, top + y, width, height) for x, y, width, height in detect(glance.fovea)]


def main(video, wanted="codes"):
    detect = {"codes": codes, "people": people}[wanted]()
    eye, capture = Eye(), cv2.VideoCapture(video)
    if not capture.isOpened():
        sys.exit(f"cannot open {video}")
    t = 0.0
    while (frame := capture.read()[1]) is not None:
        t = max(t, capture.get(cv2.CAP_PROP_POS_MSEC) / 1000)
        glance = eye.step(frame, t)
        for x, y, width, height in in_fovea(glance, detect):
            print(f"frame {glance.frame}: {width:.0f}x{height:.0f} at {x:.0f},{y:.0f}")


if __name__ == "__main__":
    main(*sys.argv[1:] or ["video.mp4"])
