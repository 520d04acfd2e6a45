import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import cv2
import numpy as np
import pytest

from saccade_server.targets.detectors.faces import find_faces
from tests.examples.test_examples import lines_of
from tests.faces import room, scene_with
from tests.serving import serving


class Model(BaseHTTPRequestHandler):
    """It fails once, and then counts the faces in the picture."""

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.asked.append((self.path, self.headers["Authorization"], body["model"]))
        if len(self.server.asked) == 1:
            status, text = self.server.failure
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text)
            return
        question, picture = body["messages"][0]["content"]
        jpeg = base64.b64decode(picture["image_url"]["url"].removeprefix("data:image/jpeg;base64,"))
        faces = find_faces(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR))
        answer = {"choices": [{"message": {"content": f"{question['text']} {len(faces)}"}}]}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.mark.parametrize(
    ("failure", "complaint"), [((404, b"no such model"), "no such model"), ((200, b"<html>"), "no answer")]
)
def test_each_snapshot_goes_to_the_model_also_after_it_has_failed(
    tmp_path, monkeypatch, capfd, failure, complaint
):
    monkeypatch.setenv("MODEL_API_KEY", "sesame")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    cv2.imwrite(str(tmp_path / "hall.png"), scene_with(room(), (180, 170, 90), (470, 170, 70)))
    with HTTPServer(("127.0.0.1", 0), Model) as model, serving(tmp_path / "hall.png") as server:
        model.asked = []
        model.failure = failure
        threading.Thread(target=model.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{model.server_port}/v1/"
        with lines_of(
            "ask_a_model.py", address, "tiny", "--question", "Faces?", "--saccade", server.url
        ) as lines:
            assert next(lines).endswith("face: Faces? 1\n")
        model.shutdown()
    assert model.asked == [("/v1/chat/completions", "Bearer sesame", "tiny")] * 2
    assert complaint in capfd.readouterr().err
