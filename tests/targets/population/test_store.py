import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saccade_server.errors import InputError
from saccade_server.targets import store
from saccade_server.targets.population import TrainedTarget
from saccade_server.targets.population import neurons as population
from tests.targets.population.scenes import SAMPLE, miss, scene


def altered(folder, **changes):
    with np.load(SAMPLE, allow_pickle=False) as sample:
        arrays = {name: value for name, value in {**sample, **changes}.items() if value is not None}
    np.savez(folder / "target.npz", **arrays)
    return folder / "target.npz"


def test_a_file_of_version_1_still_finds_its_target():
    example = scene(50)
    guess = TrainedTarget.load(SAMPLE).locate(example.image)
    assert guess.found and miss(guess, example) < 1


def test_saving_what_was_loaded_gives_the_same_arrays_and_always_the_same_bytes(tmp_path):
    for name in ("é.npz", "no suffix"):
        TrainedTarget.load(SAMPLE).save(tmp_path / name)
    assert (tmp_path / "é.npz").read_bytes() == (tmp_path / "no suffix").read_bytes()
    with np.load(SAMPLE) as before, np.load(tmp_path / "é.npz", allow_pickle=False) as after:
        np.testing.assert_equal(dict(after), dict(before))


def test_a_failed_save_leaves_the_old_file(tmp_path):
    store.write(tmp_path / "t.npz", store.pack("lock", {"name": "Zoë"}))
    with pytest.raises(ValueError, match="allow_pickle"):
        store.write(tmp_path / "t.npz", store.pack("lock", {"name": object()}))
    assert store.load(tmp_path / "t.npz").text("name") == "Zoë"
    assert [path.name for path in tmp_path.iterdir()] == ["t.npz"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": np.int64(3), "later": np.array([{}])}, "newer format 3.*upgrade"),
        ({"format": None}, "not a saccade target"),
        ({"format": "another"}, "not a saccade target"),
        ({"format": 3}, "not a saccade target"),
        ({"extra": np.array([{}])}, "pickled"),
        ({"kind": "lock"}, "saved lock is for"),
        ({"coding": "other"}, "inconsistent"),
        ({"threshold": np.nan}, "'threshold' holds a value out of range"),
        ({"size_px": 0.0}, "'size_px' holds a value out of range"),
        ({"field2_codes": None}, "'field2_codes' is missing"),
        ({"field2_offsets": np.zeros((1, 3), np.float32)}, "'field2_offsets' has the wrong shape"),
        ({"field0_codes": np.zeros((3, 196), np.int64)}, "wrong type"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        TrainedTarget.load(altered(tmp_path, **changes))


@pytest.mark.parametrize("share", [0, 0.00001, 0.5, 0.9999])
def test_a_truncated_file_is_refused(tmp_path, share):
    data = SAMPLE.read_bytes()
    (tmp_path / "t.npz").write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="cut short"):
        store.load(tmp_path / "t.npz")


def test_other_files_are_refused(tmp_path):
    (tmp_path / "t.npz").write_text("image,x,y")
    for path, words in (
        (tmp_path / "t.npz", "not a saccade"),
        (tmp_path, "cannot read"),
        ("gone", "cannot read"),
    ):
        with pytest.raises(InputError, match=words):
            store.load(path)


def test_the_limits_hold_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(population, "MAX_NEURONS", 10)
    with pytest.raises(InputError, match="limit of 10 neurons"):
        TrainedTarget.load(SAMPLE)
    monkeypatch.setattr(store, "MAX_BYTES", 2**20)
    store.write(tmp_path / "t.npz", store.pack("lock", {"zeros": np.zeros(2**20)}))
    assert (tmp_path / "t.npz").stat().st_size < 2**20
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        store.load(tmp_path / "t.npz")


def test_a_header_that_claims_a_huge_array_allocates_nothing(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**50,)})
    with zipfile.ZipFile(altered(tmp_path), "a") as archive:
        archive.writestr("huge.npy", header.getvalue())
    with pytest.raises(InputError, match="damaged"):
        store.load(tmp_path / "target.npz")


@given(st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3))
def test_damage_is_refused_or_harmless(tmp_path, damage):
    store.write(tmp_path / "t.npz", store.pack("lock", {"number": 1.5}))
    data = bytearray((tmp_path / "t.npz").read_bytes())
    for place, value in damage:
        data[int(place * len(data))] = value
    (tmp_path / "t.npz").write_bytes(data)
    try:
        assert store.load(tmp_path / "t.npz").number("number") == 1.5
    except InputError as error:
        assert "t.npz" in str(error)
