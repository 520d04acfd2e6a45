"""A preferred label that nothing can give is refused in the same words, however it is set."""

import cv2
import pytest

from saccade_server import Config, Eye, SaccadeError, load_detector
from saccade_server.targets.detectors.labels import COCO
from saccade_server.targets.detectors.preferences import check_preferred
from tests.serving import serving
from tests.support import assert_refused
from tests.tracking.models import red_patch, write_yolo

PEOPLE = "there is no label 'people' to prefer; did you mean 'person'?"


@pytest.fixture
def model(tmp_path):
    cv2.imwrite(str(tmp_path / "red.png"), red_patch())
    return write_yolo(tmp_path / "m.onnx", "v8")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((word, "person") for word in ("people", "persons", "human", "humans", "women", "persn", "preson")),
        ("faces", "face"),
        ("cars", "car"),
        ("buses", "bus"),
        ("knives", "knife"),
        ("ski", "skis"),
        ("dgo", "dog"),
        ("phone", "cell phone"),
        ("traffic_light", "traffic light"),
    ],
)
def test_a_near_miss_gets_the_label_that_was_meant(typed, meant):
    with pytest.raises(SaccadeError, match=f"did you mean '{meant}'"):
        check_preferred(Config(prefer=["cat", typed]), COCO)


@pytest.mark.parametrize("typed", ["deer", "fox", "van", "parcel", "fence", "s"])
def test_another_word_gets_the_labels_and_no_guess(typed):
    with pytest.raises(SaccadeError, match=r"choose from 'person', 'bicycle', .* and 72 more$"):
        check_preferred(Config(prefer=typed), COCO)


def test_a_model_may_have_its_own_word_for_people():
    with pytest.raises(SaccadeError, match="did you mean 'pedestrian'"):
        check_preferred(Config(prefer="person", faces=False), ("van", "pedestrian"))


def test_the_flag_the_file_the_api_and_python_refuse_alike(analyze, model, tmp_path):
    (tmp_path / "eye.toml").write_text('prefer = ["people"]')
    for flags in (("--prefer", "people"), ("--config", "eye.toml")):
        assert_refused(analyze("red.png", "--detector", model, *flags), PEOPLE)
        assert_refused(analyze("red.png", *flags), PEOPLE)

    with serving("red.png", "--detector", model, "--prefer", "dog", cwd=tmp_path) as server:
        before = server.http.get("/api/config").json()
        refused = server.http.patch("/api/config", json={"prefer": ["cat", "people"], "fovea_px": 64})
        assert refused.is_client_error and PEOPLE in refused.text
        assert server.http.patch("/api/config", json={"prefer": ["deer"]}).is_client_error
        assert server.http.get("/api/config").json() == before
        assert server.http.patch("/api/config", json={"prefer": ["Cat", "face"]}).is_success

    eye = Eye(Config(prefer="people"))
    with pytest.raises(SaccadeError, match="did you mean 'person'"):
        eye.use_detector(load_detector(model))
    assert not eye.step(red_patch(), 0).subjects


def test_a_server_with_no_detector_refuses_only_a_mistake_for_what_it_can_find(server):
    refused = server.http.patch("/api/config", json={"prefer": ["people"]})
    assert refused.is_client_error and PEOPLE in refused.text
    assert server.http.get("/api/config").json()["prefer"] == []
    for changes in ({"prefer": ["dog"]}, {"prefer": ["face"]}, {"faces": False}):
        assert server.http.patch("/api/config", json=changes).is_success


def test_faces_may_be_switched_off_unless_nothing_would_be_left_to_look_at(model):
    eye = Eye(Config(prefer="face"))
    eye.use_detector(load_detector(model))
    with pytest.raises(SaccadeError, match="'face' while faces are off"):
        eye.config = eye.config.changed({"faces": False})
    assert eye.config.faces
    eye.config = eye.config.changed({"prefer": "face, dog"})
    eye.config = eye.config.changed({"faces": False})
    eye.config = eye.config.changed({"fovea_px": 64})


def test_a_function_may_give_any_label(model):
    eye = Eye()
    eye.use_detector(load_detector(model))
    eye.use_detector(lambda image: [(320, 64, 64, 64, "people", 1.0)])
    eye.config = eye.config.changed({"prefer": "people"})
    assert [subject.preferred for subject in eye.step(red_patch(), 0).subjects] == [True]
