"""The ROS 2 node, with real messages and real DDS. Only `test_ros2.py` may run this, as it isolates DDS."""

import array
import os
import signal
import subprocess
import sys

import cv2
import numpy as np
import psutil
import pytest
import rclpy
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PointStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from examples import ros2_node
from saccade_server import Config, Eye
from tests.serving import eventually
from tests.support import backdrop

PICTURE = backdrop(320, 240)
ORANGE = 30, 120, 220  # in BGR
Y, U, V = 137, 72, 179  # the same, by BT.601


@pytest.fixture(scope="module", autouse=True)
def ros(tmp_path_factory):
    up = [name for name, interface in psutil.net_if_stats().items() if interface.isup]
    assert up == ["lo"], "run test_ros2.py, which keeps DDS off the network"
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("log"))
    rclpy.init()
    yield
    rclpy.shutdown()


def image_of(pixels, encoding="bgr8", stamp=0.0, padding=0):
    height, width = pixels.shape[:2]
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (0, padding)), constant_values=255)
    header = Header(stamp=Time(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)), frame_id="left_optical")
    data = array.array("B", rows.tobytes())
    return Image(header=header, height=height, width=width, encoding=encoding, step=rows.shape[1], data=data)


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize(
    ("encoding", "two_pixels"),
    [
        ("bgr8", ORANGE * 2),
        ("rgb8", ORANGE[::-1] * 2),
        ("bgra8", (*ORANGE, 9) * 2),
        ("rgba8", (*ORANGE[::-1], 9) * 2),
        ("yuv422_yuy2", (Y, U, Y, V)),
        ("yuyv", (Y, U, Y, V)),
        ("yuv422", (U, Y, V, Y)),
        ("uyvy", (U, Y, V, Y)),
        ("mono8", (77, 77)),
    ],
)
def test_each_encoding_gives_the_colour(encoding, two_pixels, padding):
    pixels = np.tile(np.array(two_pixels, np.uint8), 12).reshape(4, 6, -1)
    decoded = ros2_node.to_array(image_of(pixels, encoding, padding=padding))
    expected = [77] if encoding == "mono8" else ORANGE
    np.testing.assert_allclose(decoded, np.tile(expected, (4, 6, 1)), atol=2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"encoding": "16UC1"}, "'16UC1'; publish one of mono8, bgr8"),
        ({"height": 241}, "do not fit"),
        ({"width": 321}, "do not fit"),
        ({"width": 0}, "do not fit"),
        ({"height": 0, "data": []}, "do not fit"),
        ({"encoding": "yuyv", "width": 319}, "odd"),
    ],
)
def test_a_bad_image_is_explained(changes, words):
    image = image_of(PICTURE)
    for name, value in changes.items():
        setattr(image, name, value)
    with pytest.raises(ValueError, match=words):
        ros2_node.to_array(image)


def test_the_eyes_time_follows_the_stamps_and_rises_whatever_they_do():
    node = ros2_node.SaccadeNode(Config())
    resets = []
    node.eye.reset = lambda: resets.append(stamp)
    times = []
    for stamp in (0, 0, 1.7e9, 1.7e9 + 0.25, 1.7e9 + 0.25, 5, 5.5):
        node.see(image_of(PICTURE, stamp=stamp))
        times.append(node.t)
    node.destroy_node()
    intervals = np.diff(times)
    assert all(intervals > 0)
    assert intervals[[2, 5]] == pytest.approx([0.25, 0.5], abs=1e-5)
    assert resets == [5]


class Robot:
    """Publishes images as a camera's driver does, and keeps the node's answers."""

    def __init__(self):
        self.node = rclpy.create_node("robot")
        self.camera = self.node.create_publisher(Image, "/image_raw", qos_profile_sensor_data)
        self.gazes = []
        self.foveas = []
        self.node.create_subscription(PointStamped, "/saccade/gaze", self.gazes.append, 10)
        self.node.create_subscription(Image, "/saccade/fovea", self.foveas.append, 10)

    def show(self, image):
        """Gives the first gaze and fovea with this header. The image is repeated, as it may be lost."""

        def answers():
            self.camera.publish(image)
            for _ in range(4):
                rclpy.spin_once(self.node, timeout_sec=0.05)
            gazes = [each for each in self.gazes if each.header == image.header]
            foveas = [each for each in self.foveas if each.header == image.header]
            return gazes and foveas and (gazes[0], foveas[0])

        return eventually(answers)


def test_the_script_answers_under_the_inputs_header_and_stops_cleanly(tmp_path):
    log = tmp_path / "log"
    command = [sys.executable, ros2_node.__file__, "--ros-args", "-r", "image:=/image_raw"]
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as script:
        try:
            robot = Robot()
            robot.show(image_of(PICTURE, stamp=100))
            depth = image_of(PICTURE, "32FC1", stamp=100)
            eventually(lambda: robot.camera.publish(depth) or "its encoding is '32FC1'" in log.read_text())
            pictures = {"bgr8": PICTURE, "mono8": cv2.cvtColor(PICTURE, cv2.COLOR_BGR2GRAY)}
            # Each stamp goes back, so the eye starts afresh, and looks where a new one would.
            for stamp, (encoding, picture) in zip((50.125, 0), pictures.items(), strict=True):
                gaze, fovea = robot.show(image_of(picture, encoding, stamp, padding=3))
                glance = Eye().step(picture, 0)
                assert (gaze.point.x, gaze.point.y) == (glance.x, glance.y)
                assert fovea.encoding == encoding
                assert np.array_equal(ros2_node.to_array(fovea).squeeze(), glance.fovea)
            script.send_signal(signal.SIGINT)
            assert script.wait(60) == 0
            assert "Traceback" not in log.read_text()
        finally:
            script.kill()
