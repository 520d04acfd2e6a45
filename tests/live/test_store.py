"""The data folder: its version, damage, rights, pages and limits."""

import contextlib
import itertools
import shutil
import sqlite3
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from saccade_server.errors import SaccadeError
from saccade_server.live.store import Store, writer
from saccade_server.live.store.changes import Changes
from saccade_server.live.store.database import FILE, MIGRATIONS, PICTURES
from saccade_server.live.store.visits import ROW_BYTES, StoredVisit, VisitFilter, insert_visit, read_page
from tests.serving import eventually

NOW = time.time()
CHANGES = Changes(settings={"fovea_px": (256, 128)}, start_locks={}, locks={"b": b"1", "a": None})


@contextlib.contextmanager
def opened(folder):
    store = Store(folder)
    store.writer.start()
    try:
        store.visits.tidied.result(60)
        yield store
    finally:
        store.writer.stop()
        store.writer.thread.join(60)
        store.database.close()


def visit(number, age_s=0.0, **fields):
    usual = {"source": "door", "subject": 1, "label": "face", "state": "ended", "duration_s": 1, "zones": ()}
    return StoredVisit(id=int(NOW - age_s) * 1000 + number, started_at=int(NOW - age_s), **usual | fields)


def listed(store, **wanted):
    return store.visits.page(VisitFilter(**wanted), 1000)


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    with opened(folder) as store:
        store.changes.save("door", CHANGES)
        store.visits.save(visit(0), b"picture")
        store.writer.submit("more", lambda db: [insert_visit(db, visit(n, 60), 0) for n in range(900)])
    return folder


@pytest.fixture
def filled(template, tmp_path):
    return Path(shutil.copytree(template, tmp_path / "data"))


def test_what_was_written_comes_back_and_only_its_owner_can_read_it(template):
    with opened(template) as store:
        assert store.changes.by_source == {"door": CHANGES}
        assert list(store.changes.by_source["door"].locks) == ["b", "a"]
        assert (listed(store)[0], store.visits.picture(visit(0).id)) == (visit(0), b"picture")
        paths = [template, *template.rglob("*")]
        assert len(paths) == 8 and [path for path in paths if path.stat().st_mode & 0o077] == []


def test_a_newer_version_is_refused_untouched(filled):
    (filled / "saccade.lock").unlink()
    with contextlib.closing(sqlite3.connect(filled / FILE)) as connection:
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    before = files_in(filled)
    with pytest.raises(SaccadeError, match=r"newer version.*upgrade"):
        Store(filled)
    assert files_in(filled) == before


def another_programs(path):
    path.unlink()
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE notes (text)")


def run_sql(statement):
    def damage(path):
        with contextlib.closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(statement)

    return damage


def garble(old, new):
    return lambda path: path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b"not a database" * 100),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:9000]),
        another_programs,
        run_sql("DROP TABLE changes"),
        run_sql("UPDATE changes SET json = '{'"),
        run_sql("UPDATE changes SET json = CAST(x'ff' AS TEXT)"),
        run_sql("UPDATE visits SET state = 'started', zones = '['"),
        garble(b"CREATE TABLE locks", b"CREATE T\xc1BLE locks"),
        garble(b"new.bytes", b"new.bydes"),
    ],
)
def test_a_damaged_database_is_set_aside_with_its_pictures(filled, damage):
    damage(filled / FILE)
    before = (filled / FILE).read_bytes()
    with opened(filled) as store:
        [aside] = filled.glob("damaged-*")
        assert str(aside) in store.database.notice
        assert (aside / FILE).read_bytes() == before
        assert [path.read_bytes() for path in (aside / PICTURES).rglob("*.jpg")] == [b"picture"]
        store.visits.save(visit(5), b"new").result(60)
        assert listed(store) == [visit(5)]


def test_damage_deep_in_the_history_is_found_later_and_the_set_up_is_saved_from_it(filled):
    with contextlib.closing(sqlite3.connect(filled / FILE)) as connection:
        [[page]] = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'by_label'")
    with (filled / FILE).open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    with opened(filled) as store:
        eventually(lambda: store.database.notice)
        store.visits.prune().result(60)
    with opened(filled) as store:
        assert (store.changes.by_source, listed(store)) == ({"door": CHANGES}, [])
    assert len(list(filled.glob(f"damaged-*/{FILE}"))) == 1


@pytest.mark.parametrize("change", ["zones = '['", "state = 'endet'", "label = CAST(x'ff' AS TEXT)"])
def test_a_garbled_visit_is_found_when_it_is_read(filled, change):
    run_sql(f"UPDATE visits SET {change} WHERE id = {visit(0).id}")(filled / FILE)
    with opened(filled) as store:
        with pytest.raises(SaccadeError, match="cannot read the history"):
            listed(store)
        eventually(lambda: store.database.notice)
        store.visits.save(visit(5), b"new").result(60)
        assert listed(store) == [visit(5)]


def test_a_database_that_is_deleted_while_in_use_shows_as_a_problem(filled):
    with opened(filled) as store:
        (filled / FILE).unlink()
        for _ in range(2):  # the first failure closes the connection
            with pytest.raises(SaccadeError, match="deleted or replaced"):
                store.changes.save("door", Changes()).result(60)
        assert "restart" in store.writer.problem


def test_a_limit_that_was_raised_between_runs_deletes_nothing(tmp_path):
    old = visit(1, 5 * 86400, source="yard")
    with opened(tmp_path) as store:
        store.visits.set_quota("yard", 4, 100)
        store.visits.save(old, b"picture").result(60)
    with opened(tmp_path) as store:
        store.visits.set_quota("door", 30, 100)
        store.writer.submit("wait", lambda db: None).result(60)
        store.visits.set_quota("yard", 30, 100)
        store.visits.prune().result(60)
        assert listed(store) == [old]


def test_a_crash_leaves_no_open_visit_and_no_picture_without_its_row(tmp_path):
    with opened(tmp_path) as store:
        store.visits.save(visit(1, state="started"), b"one").result(60)
    [picture] = tmp_path.rglob("*.jpg")
    for name in (f"{visit(2).id}.jpg", ".saccade-1.2.part"):
        picture.with_name(name).touch()
    with opened(tmp_path) as store:
        assert (store.visits.left_open, listed(store)) == ([visit(1, state="started")], [visit(1)])
    assert list(picture.parent.iterdir()) == [picture]


def test_visits_go_by_age_and_by_size_oldest_first_and_each_source_has_its_own_limits(tmp_path):
    days = [9, 5, 3, 2, 1]
    with opened(tmp_path) as store:
        for age, (number, source) in itertools.product(days, enumerate(["door", "yard", "shed"])):
            store.visits.save(visit(number, age * 86400, source=source), bytes(1000 - ROW_BYTES))
        store.visits.set_quota("door", 4, 100)
        store.visits.set_quota("yard", 30, 0.002)
        store.visits.prune().result(60)
    with opened(tmp_path) as store:  # the limits outlast a source that is no longer there
        store.visits.save(visit(1, source="yard"), bytes(1000 - ROW_BYTES))
        eventually(lambda: visit(1, source="yard") in listed(store) and len(listed(store)) == 10)
        ages = {
            name: [round((NOW - v.started_at) / 86400) for v in listed(store, source=name)]
            for name in ("door", "yard", "shed")
        }
        assert ages == {"door": [1, 2, 3], "yard": [0, 1], "shed": days[::-1]}
        assert {path.stem for path in tmp_path.rglob("*.jpg")} == {str(each.id) for each in listed(store)}


def test_a_large_history_expires_whole_and_leaves_no_trace(filled):
    with opened(filled) as store:
        store.visits.save(visit(1, label="wombat", state="started"), b"x").result(60)
        store.visits.set_quota("door", 0, 500)
        eventually(lambda: not listed(store))
        store.visits.prune().result(60)
        assert not list(filled.rglob("*.jpg"))
    assert not any(b"wombat" in content for content in files_in(filled).values())


def test_a_slow_write_shows_as_a_problem_and_holds_up_neither_readers_nor_other_callers(filled, monkeypatch):
    monkeypatch.setattr(writer, "SLOW_S", 0.05)
    monkeypatch.setattr(writer, "MAX_WAITING", 5)
    free = threading.Event()
    with opened(filled) as store:
        store.writer.submit("stuck", lambda connection: free.wait(60))
        assert "slow" in eventually(lambda: store.writer.problem)
        changed = store.changes.save("yard", CHANGES)
        last = [store.visits.save(visit(n, -60), None) for n in range(20)][-1]
        assert len(listed(store)) == 901 and not changed.done()
        free.set()
        last.result(60)
        assert changed.done() and eventually(lambda: store.writer.problem is None)
        assert [each.id % 1000 for each in listed(store, since=NOW + 1)] == [19, 18, 17]


def in_memory(visits):
    connection = sqlite3.connect(":memory:")
    connection.executescript("".join(MIGRATIONS))
    for each in visits:
        insert_visit(connection, each, 0)
    return contextlib.closing(connection)


names = st.sampled_from(["a", "b'%"])
times = st.none() | st.integers(-1, 6).map(lambda age: int(NOW) - age)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 5), names, names, st.sets(names)), max_size=25),
    st.builds(VisitFilter, st.none() | names, st.none() | names, st.none() | names, times, times, st.none()),
    st.integers(1, 4),
)
def test_the_pages_hold_each_matching_visit_once_newest_first(rows, wanted, limit):
    visits = [
        visit(n, age, source=source, label=label, zones=tuple(zones))
        for n, (age, source, label, zones) in enumerate(rows)
    ]
    matching = [
        each
        for each in visits
        if wanted.source in (None, each.source) and wanted.label in (None, each.label)
        if wanted.zone in (None, *each.zones)
        and (wanted.since or 0) <= each.started_at < (wanted.until or 1e99)
    ]
    found = []
    with in_memory(visits) as connection:
        while page := read_page(connection, wanted._replace(before=found[-1].id if found else None), limit):
            found += page
    assert found == sorted(matching, key=lambda each: each.id, reverse=True)


@pytest.mark.parametrize(
    "wanted",
    [
        {},
        {"source": "b"},
        {"label": "b"},
        {"zone": "b"},
        {"source": "a", "label": "b", "zone": "a"},
        {"until": NOW - 1900},
        {"before": visit(0, 1900).id, "until": NOW},
    ],
)
def test_a_page_reads_few_rows_whatever_the_filter(wanted):
    steps = []
    with in_memory(visit(0, age, source="a", label="a", zones=("a",)) for age in range(2000)) as connection:
        connection.set_progress_handler(lambda: steps.append(1), 1)
        read_page(connection, VisitFilter(**wanted), 5)
    assert 0 < len(steps) < 400
