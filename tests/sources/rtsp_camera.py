"""A network camera for the tests: GStreamer's RTSP server, run by the system's Python. PORT WIDTH HEIGHT"""

import os
import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

port, width, height = sys.argv[1:]
Gst.init(None)
factory = GstRtspServer.RTSPMediaFactory()
factory.set_protocols(GstRtsp.RTSPLowerTrans.TCP)
factory.set_launch(
    f"( videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width={width},height={height},"
    "framerate=30/1 ! x264enc tune=zerolatency speed-preset=ultrafast threads=1 key-int-max=15 "
    "! rtph264pay name=pay0 pt=96 config-interval=1 )"
)
factory.add_role_from_structure(
    Gst.Structure.new_from_string(
        "owner, media.factory.access=(boolean)true, media.factory.construct=(boolean)true"
    )
)
owner = GstRtspServer.RTSPToken()
owner.set_string("media.factory.role", "owner")
auth = GstRtspServer.RTSPAuth()
auth.add_basic(
    GstRtspServer.RTSPAuth.make_basic("owner", os.environ.get("CAMERA_PASSWORD", "open-sesame")), owner
)

server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
server.set_auth(auth)
server.get_mount_points().add_factory("/live", factory)
if not server.attach(None):
    sys.exit("cannot listen")
print("ready", flush=True)
GLib.MainLoop().run()
