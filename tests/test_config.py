import codecs
import tomllib
from pathlib import Path

import pytest

from saccade_server import Config, SaccadeError
from saccade_server.cli.options import EyeOptions, parse_box
from tests.cli.setups import layers_of

SAMPLE = Path(__file__).parent / "samples/config-v1.toml"


def test_a_version_1_file_opens_whole():
    stored = tomllib.loads(SAMPLE.read_text())
    del stored["version"]
    assert stored.items() <= Config.from_file(SAMPLE).model_dump(mode="json").items()


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: ("# caméra\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("version = 1", 'version = "1"').encode(),
        lambda text: text.replace("version = 1", "version = 2").encode(),
        lambda text: text.replace("version = 1", "").encode(),
        lambda text: text.replace("seed", "Seed").replace('"home"', '"HOME"').encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "c.toml").write_bytes(saved(SAMPLE.read_text()))
    assert Config.from_file(tmp_path / "c.toml") == Config.from_file(SAMPLE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"refactory_s = 1", "'refactory_s'; the nearest is 'refractory_s'"),
        (b"# wide\nfovea_px = 3", "line 2: fovea_px cannot be 3"),
        (b"noise_floor = nan", "finite"),
        (b"ignore = [[1, 2, 3]]", "ignore"),
        (b"version = 3", "line 1: this release reads up to version 2, not 3, so upgrade"),
        (b"version = 0", "version must be 1 or 2"),
        (b"version = 'one'", "version must be 1 or 2"),
        (b"version = 1\n[server]", "line 2: version 1 has no [server]; write version = 2"),
        (b"ignore = [\n [1, 2, 3, 4], # ]\n]\n\nsead = 1", "line 5: there is no setting 'sead'"),
        (b"aspect = '''\nhome = 1\n'''\nhome = 2", "line 4: home cannot be 2"),
        (b"seed = 1\nignore = [[1, 2, 3, 4]\n\nfaces = true", "line 2 is not valid TOML"),
        (b"seed = 1\nwhen_still = rest", "line 2 is not valid TOML: Invalid value; put text in"),
        (b"[zones]\na = [[0, 0], [9, 0], [0, 9]]\nb = [[0, 0]]", "line 3: zones.b cannot be"),
        (b"seed = " + b"[" * 5000, "not valid TOML"),
        (b"seed = " + b"9" * 5000, "not valid TOML"),
        ("seed =\u00a01".encode(), "the invisible character U+00A0"),
        (b"```toml\nseed = 1\n```", "line 1 is not valid TOML: Invalid statement; a line is key = value"),
        (b"seed = ", "not valid TOML"),
        (b"seed = 1\nSEED = 2", "line 2: seed is set twice, here and on line 1"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\0\x81", "not text"),
        (b"#" * (2 << 20), "over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, words):
    (tmp_path / "c.toml").write_bytes(content)
    with pytest.raises(SaccadeError, match=r"c\.toml") as refusal:
        Config.from_file(tmp_path / "c.toml")
    assert words in str(refusal.value)


def test_of_a_version_2_file_python_reads_the_top_level_and_needs_no_secret():
    config = Config.from_file(SAMPLE.with_name("config-v2.toml"), seed=3)
    assert config == Config(when_still="rest", keep_days=7, seed=3)


@pytest.mark.parametrize(
    ("start", "label"), [("version = 1", "${pet}"), ("", "${pet}"), ("version = 2", "dog")]
)
def test_only_version_2_has_variables(tmp_path, monkeypatch, start, label):
    monkeypatch.setenv("PET", "Dog")
    (tmp_path / "c.toml").write_text(start + '\nprefer = ["${PET}"]')
    assert Config.from_file(tmp_path / "c.toml").prefer == (label,)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SaccadeError, match=r"nowhere\.toml"):
        Config.from_file(tmp_path / "nowhere.toml")


def test_a_profile_gives_starting_values_and_named_ones_win():
    assert not Config(profile="paper").periphery
    assert Config(profile="paper", refractory_s=1).refractory_s == 1


def test_changing_profile_brings_its_values_and_keeps_the_rest():
    mine = Config(seed=5, ignore=[(1, 2, 3, 4)])
    assert mine.changed({"profile": "paper"}) == Config(profile="paper", seed=5, ignore=[(1, 2, 3, 4)])
    assert mine.changed({"profile": "paper"}).changed({"profile": "default"}) == mine


def test_flags_win_over_the_file():
    config = layers_of("--config", SAMPLE, "--profile", "PAPER", "--seed", 0).config(None)
    assert (config.profile, config.seed, config.cortex, config.fov_deg) == ("paper", 0, True, 70)


def test_every_setting_is_described_and_every_number_bounded():
    for name, field in Config.model_json_schema()["properties"].items():
        assert field["description"], name
        for kind in field.get("anyOf", [field]):
            if kind["type"] in ("number", "integer"):
                assert sum("imum" in key for key in kind) == 2, name


@pytest.mark.parametrize("text", ["1,2,3", "a,b,c,d", ""])
def test_a_malformed_lock_box_shows_the_form(text):
    with pytest.raises(SaccadeError, match="four numbers"):
        parse_box(text)


def test_named_locks_and_targets_add_up_and_so_do_unnamed_ones(tmp_path):
    locks = ["1,1,9,9", "door=2,2,9,9", "3,3,9,9"]
    recipe = EyeOptions(lock=locks, target=["cat=a=b.npz"]).recipe(Config())
    assert (recipe.box, recipe.boxes) == ((1, 1, 9, 9), (("door", (2, 2, 9, 9)), (None, (3, 3, 9, 9))))
    assert recipe.targets == (("cat", Path("a=b.npz")),)
    assert layers_of("--prefer", "Face", "--prefer", "dog,cat").config(None).prefer == ("face", "dog", "cat")
    path = tmp_path / "run=2.npz"
    assert EyeOptions(target=[str(path)]).recipe(Config()).target == path
    with pytest.raises(SaccadeError, match="two targets are named 'a'"):
        EyeOptions(lock=["a=1,1,9,9"], target=["a=b.npz"]).recipe(Config())
