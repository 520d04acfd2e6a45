"""A ROS 2 node that runs the eye on a camera's topic: python ros2_node.py --ros-args -r image:=/image_raw

It publishes /saccade/gaze, a PointStamped in pixels, and /saccade/fovea, an Image, under the input's header.

Fast DDS's default buffers can lose most images of 640x480. If so, set this for the camera and for this node:
    export FASTDDS_BUILTIN_TRANSPORTS='LARGE_DATA?max_msg_size=1MB&sockets_size=4MB'
"""

import array
import contextlib
import time

import cv2
import numpy as np
import rclpy
from geometry_msgs.msg import Point, PointStamped
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image

from saccade_server import Config, Eye
from saccade_server.eye import warm_up

# Each encoding's bytes per pixel, and its conversion if it is not grey or BGR already.
ENCODINGS = {
    "mono8": (1, None),
    "bgr8": (3, None),
    "rgb8": (3, cv2.COLOR_RGB2BGR),
    "bgra8": (4, cv2.COLOR_BGRA2BGR),
    "rgba8": (4, cv2.COLOR_RGBA2BGR),
    "yuv422_yuy2": (2, cv2.COLOR_YUV2BGR_YUYV),
    "yuyv": (2, cv2.COLOR_YUV2BGR_YUYV),
    "yuv422": (2, cv2.COLOR_YUV2BGR_UYVY),
    "uyvy": (2, cv2.COLOR_YUV2BGR_UYVY),
}


def to_array(image: Image) -> np.ndarray:
    if image.encoding not in ENCODINGS:
        raise ValueError(f"its encoding is {image.encoding!r}; publish one of {', '.join(ENCODINGS)}")
    channels, conversion = ENCODINGS[image.encoding]
    row_bytes = image.width * channels
    if not 0 < row_bytes <= image.step or not 0 < image.height * image.step == len(image.data):
        raise ValueError("its width, height and step do not fit its data; check the publisher")
    if channels == 2 and image.width % 2:
        raise ValueError("its width is odd, and YUV 4:2:2 has pixels in pairs; check the publisher")
    rows = np.frombuffer(image.data, np.uint8).reshape(image.height, image.step)
    pixels = rows[:, :row_bytes].reshape(image.height, image.width, channels)  # rows may be padded
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def to_image(pixels: np.ndarray) -> Image:
    height, width = pixels.shape[:2]
    encoding = "mono8" if pixels.ndim == 2 else "bgr8"
    data = array.array("B", pixels.tobytes())  # the message would check any other type byte by byte
    return Image(height=height, width=width, encoding=encoding, step=len(data) // height, data=data)


class SaccadeNode(Node):
    def __init__(self, config: Config) -> None:
        super().__init__("saccade")
        warm_up(config)
        self.eye = Eye(config)
        self.t = 0.0
        self.last_stamp = 0.0
        self.last_arrival = time.monotonic()
        self.gaze = self.create_publisher(PointStamped, "~/gaze", 10)
        self.fovea = self.create_publisher(Image, "~/fovea", 10)
        self.create_subscription(Image, "image", self.see, qos_profile_sensor_data)

    def see(self, image: Image) -> None:
        self.advance_time(image.header.stamp.sec + image.header.stamp.nanosec / 1e9)
        try:
            glance = self.eye.step(to_array(image), self.t)
        except ValueError as error:
            self.get_logger().error(f"Skipping an image: {error}", throttle_duration_sec=5)
            return
        self.gaze.publish(PointStamped(header=image.header, point=Point(x=glance.x, y=glance.y)))
        fovea = to_image(glance.fovea)
        fovea.header = image.header
        self.fovea.publish(fovea)

    def advance_time(self, stamp: float) -> None:
        """The eye's time must rise. Where stamps are zero, repeat or go back, the arrival times stand in."""
        arrival = time.monotonic()
        self.t += stamp - self.last_stamp if stamp > self.last_stamp else arrival - self.last_arrival
        if stamp < self.last_stamp:  # a bag has looped, or a simulation has restarted
            self.eye.reset()
        self.last_stamp = stamp
        self.last_arrival = arrival


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(SaccadeNode(Config()))
    rclpy.try_shutdown()
