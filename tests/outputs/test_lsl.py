"""`serve --lsl` against a real inlet. The settings keep discovery on loopback, with no multicast."""

import json
import os
import subprocess
import sys
import uuid
from unittest.mock import MagicMock

import pytest

from saccade_server.events import Hello
from saccade_server.outputs.lsl import LslSink
from tests.outputs.made_events import gaze, lock
from tests.serving import serving
from tests.sources.rigs import Recorder

SETTINGS = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""
# In a process of its own, since liblsl reads its settings only once.
INLET = """
import json, sys, time, pylsl

def inlet(name):
    return pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])

gaze, markers = inlet(f"saccade {sys.argv[1]}"), inlet(f"saccade {sys.argv[1]} events")
info, to_unix = gaze.info(60), time.time() - pylsl.local_clock()
samples = [gaze.pull_sample(60) for _ in range(10)]
print(json.dumps({
    "type": info.type(),
    "channels": info.get_channel_types(),
    "eye": info.desc().child("channels").child("channel").child_value("eye"),
    "width": info.desc().child("frame").child_value("width"),
    "samples": [(values, stamp + to_unix) for values, stamp in samples],
    "marker": json.loads(markers.pull_sample(60)[0][0]),
}))
"""


def test_an_inlet_gets_the_gaze_stamped_with_the_time_of_its_frame(served_clip, tmp_path):
    (tmp_path / "lsl_api.cfg").write_text(SETTINGS)
    env, name = {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}, uuid.uuid4().hex
    with serving(f"{name}={served_clip}", "--lsl", env=env) as server, Recorder(server) as seen:
        got = json.loads(subprocess.check_output([sys.executable, "-c", INLET, name], env=os.environ | env))
        seen.wait(type=got["marker"]["type"], seq=got["marker"]["seq"])
        assert server.stop() == 0
    assert (got["type"], got["channels"], got["width"]) == (
        "Gaze",
        ["ScreenX", "ScreenY", "Confidence"],
        "160",
    )
    assert got["eye"] == "both"
    gazes, errors_s = seen.matching(type="gaze"), []
    for (x, y, confidence), stamp in got["samples"]:
        same_place = [g for g in gazes if (g["x"], g["y"]) == pytest.approx((x, y), abs=0.01)]
        errors_s.append(min(abs(g["captured_at"] - stamp) for g in same_place))
        assert 0 <= confidence <= 1
    assert sorted(errors_s)[5] < 0.0002


def test_each_lock_marks_its_own_changes_and_the_one_with_the_gaze_gives_the_confidence(monkeypatch):
    samples, markers, lsl = MagicMock(), MagicMock(), MagicMock(local_clock=lambda: 0)
    lsl.StreamOutlet.side_effect = samples, markers
    monkeypatch.setitem(sys.modules, "pylsl", lsl)
    near, far = lock("near", x=10, confidence=0.5), lock("far", x=90, confidence=0.75)
    with LslSink() as sink:
        sink.write([Hello(source="door", width=100, height=100, fps=None, profile="default")])
        sink.write([near, far, gaze(x=10), near, far, gaze(x=90), near, lock("far", "lost"), gaze(x=10)])
    marked = [json.loads(call.args[0][0]) for call in markers.push_sample.call_args_list]
    assert [f"{m['target']} {m['state']}" for m in marked] == ["near locked", "far locked", "far lost"]
    assert [call.args[0][2] for call in samples.push_sample.call_args_list] == [0.5, 0.75, 0.5]
