import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import cv2
import psutil
import pytest

from saccade_server.batch import executors
from tests.cli.test_analyze import heed_ctrl_c
from tests.media import contents, moving_square, wait_until, write_video
from tests.support import SACCADE, assert_refused, backdrop, free_port, saccade


@pytest.fixture
def archive(tmp_path):
    for seed, name in enumerate(["a.mp4", "b.MKV", "day 2/a.mp4"]):
        (tmp_path / "archive" / name).parent.mkdir(parents=True, exist_ok=True)
        write_video(tmp_path / "archive" / name, moving_square(15, (96, 64), seed))
    return tmp_path / "archive"


def stamps(folder):
    return {name: (Path(folder) / name).stat().st_mtime_ns for name in contents(Path(folder))}


def holds_a_part(process):
    with suppress(psutil.Error):
        return any(file.path.endswith(".part") for file in process.open_files())


def test_an_archive_gives_one_output_for_each_input_in_the_same_tree(analyze, archive):
    for name in ("a.jpg", "frames/1.png", "frames/2.png", "photos/cat.jpg", "photos/dog.jpg"):
        (archive / name).parent.mkdir(exist_ok=True)
        cv2.imwrite(str(archive / name), backdrop(32, 32))
    for stray in ("notes.txt", "._a.mp4"):
        (archive / stray).write_text("x")
    (archive / "day 2/up").symlink_to("..")
    done = analyze("./archive", "--out", "out", "--duration", 1)
    assert (done.returncode, done.stdout) == (0, "")
    first, *others, summary = done.stderr.splitlines()
    assert (first, len(others)) == ("saccade: ./archive/a.mp4: done (1 of 6)", 5)
    assert summary == "saccade: 6 done, 0 already finished, 0 failed"
    results = contents(Path("out"))
    assert sorted(results) == [
        f"{name}.jsonl" for name in ("a", "b", "day 2/a", "frames", "photos/cat", "photos/dog")
    ]
    assert results["day 2/a.jsonl"].decode() == analyze("./archive/day 2/a.mp4").stdout


def test_a_folder_is_frames_only_if_they_outnumber_its_videos(analyze, archive):
    for number in range(1, 5):
        cv2.imwrite(str(archive / f"map{number}.png"), backdrop(32, 32))
        done = analyze("archive")
        assert len(done.events("hello")) == (3 if number <= 3 else 1)
    assert "name its 3 video(s)" in done.stderr


def test_inputs_with_one_name_do_not_share_an_output(analyze, archive):
    shutil.copy(archive / "b.MKV", archive / "b.webm")
    analyze("archive/a.mp4", "archive/day 2/a.mp4", "archive/b.MKV", "archive/b.webm", "--out", "out")
    assert sorted(contents(Path("out"))) == [
        "archive/a.jsonl",
        "b.MKV.jsonl",
        "b.webm.jsonl",
        "day 2/a.jsonl",
    ]


def test_one_bad_file_loses_no_other_and_shows_in_the_status(analyze, archive):
    (archive / "aa.mp4").write_text("no video")
    done = analyze("archive", "absent.mp4", "--out", "out")
    assert done.returncode == 1
    assert sorted(contents(Path("out"))) == ["a.jsonl", "b.jsonl", "day 2/a.jsonl"]
    bad, absent, summary = (line for line in done.stderr.splitlines() if ": done (" not in line)
    assert "aa.mp4" in bad
    assert "absent.mp4" in absent
    assert summary == "saccade: 3 done, 0 already finished, 2 failed"


def test_a_second_run_redoes_only_what_changed(analyze, archive):
    def redone(*more):
        before = stamps("out") if Path("out").exists() else {}
        assert analyze("archive", "--out", "out", *more).returncode == 0
        return sorted(name for name, stamp in stamps("out").items() if before.get(name) != stamp)

    everything = redone()
    assert len(everything) == 3
    assert redone() == []
    shutil.copy(archive / "day 2/a.mp4", archive / "a.mp4")
    assert redone() == ["a.jsonl"]
    os.truncate("out/b.jsonl", 10)
    Path("out/a.jsonl").unlink()
    assert redone() == ["a.jsonl", "b.jsonl"]
    for receipt in Path("out/.saccade").iterdir():
        receipt.write_text("[")
    assert redone() == everything
    for settings in (["--seed", 1], ["--duration", 0.2], ["--lock", "0,16,24,24"], []):
        assert redone(*settings) == everything
    assert len(redone("--plot", "out")) == 6
    assert redone("--plot", "out") == []


def test_pictures_written_into_the_archive_are_not_inputs_next_time(analyze, archive):
    options = "archive", "--out", "archive", "--plot", "archive", "--render", "archive"
    analyze(*options)
    assert analyze(*options).stderr.splitlines()[2:] == [
        "saccade: archive/day 2/a.mp4: already finished (3 of 3)",
        "saccade: 0 done, 3 already finished, 0 failed",
    ]


def test_jobs_give_the_bytes_of_a_serial_run(analyze, archive, monkeypatch):
    monkeypatch.setenv("MALLOC_PERTURB_", "1")  # in the workers, memory that is read but never set differs
    (archive / "aa.mp4").write_text("no video")
    for out, run in (("one", analyze), ("two", lambda *args: saccade("analyze", *args, "--jobs", 2))):
        pictures = "--plot", out, "--render", out, "--fovea-video", out, "--fovea-size", "202x360"
        done = run("archive", "--out", out, "--format", "bids", *pictures)
        assert done.returncode == 1
    assert len(contents(Path("one"))) == 22
    assert contents(Path("one")) == contents(Path("two"))
    serial, parallel = (
        analyze("archive", "--format", "csv"),
        saccade("analyze", "archive", "--format", "csv", "--jobs", 2),
    )
    assert (parallel.stdout, parallel.stderr) == (serial.stdout, serial.stderr)


@pytest.mark.parametrize("how", ["ctrl-c", "parent killed", "worker killed"])
def test_no_worker_outlives_its_run(tmp_path, how):
    for name in "abc":
        cv2.imwrite(str(tmp_path / f"{name}.png"), backdrop(64, 64))
    command = [*SACCADE, "analyze", ".", "--duration", "1e7", "--out", "out", "--jobs", "2"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=heed_ctrl_c,
    ) as run:
        try:
            wait_until(lambda: len(list(tmp_path.glob("out/.*.part"))) == 2)
            worker = (
                next(filter(holds_a_part, psutil.Process(run.pid).children()), None)
                or psutil.Process(run.pid).children()[-1]
            )
            {
                "ctrl-c": lambda: os.killpg(run.pid, signal.SIGINT),
                "parent killed": run.kill,
                "worker killed": worker.kill,
            }[how]()
            said = run.communicate(timeout=60)[1]  # ends only when every worker has let go of the pipe
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode != 0
    assert contents(tmp_path / "out") == {}
    if how == "ctrl-c":
        assert (said, list((tmp_path / "out").iterdir())) == ("", [])
    elif how == "worker killed":
        assert_refused(
            subprocess.CompletedProcess(command, run.returncode, "", said), "run the command again"
        )


def test_a_dask_cluster_that_loses_a_worker_gives_the_bytes_of_a_serial_run(analyze, tmp_path):
    Path("archive").mkdir()
    Path("elsewhere").mkdir()
    write_video(tmp_path / "archive/0.mp4", moving_square(600, (96, 64)))
    for number in range(1, 8):
        shutil.copy("archive/0.mp4", f"archive/{number}.mp4")
    analyze("archive", "--out", "serial")

    with ExitStack() as stack:

        def start(*command, **how):
            process = stack.enter_context(subprocess.Popen(command, **how))
            stack.callback(process.kill)
            return process

        port, quiet = str(free_port()), {"cwd": "elsewhere", "stderr": subprocess.DEVNULL}
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        start(
            sys.executable,
            "-m",
            "dask",
            "scheduler",
            "--port",
            port,
            "--scheduler-file",
            "s.json",
            *local,
            **quiet,
        )
        worker = (
            sys.executable,
            "-m",
            "dask",
            "worker",
            "--scheduler-file",
            "s.json",
            "--no-nanny",
            "--nthreads",
            "1",
        )
        workers = [
            psutil.Process(start(*worker, "--local-directory", ".", *local, **quiet).pid) for _ in range(2)
        ]
        wait_until(Path("elsewhere/s.json").exists)
        run = start(*SACCADE, "analyze", "archive", "--out", "cluster", "--dask", f"tcp://127.0.0.1:{port}")
        wait_until(lambda: next(filter(holds_a_part, workers), None)).kill()
        assert run.wait(timeout=180) == 0

    results = contents(Path("cluster"))
    assert results == contents(Path("serial"))
    assert json.loads(results["7.jsonl"].splitlines()[-1])["frame"] == 599
    assert not list(Path("cluster").rglob("*.part"))


def test_a_scheduler_that_is_not_there_gets_one_line(analyze, monkeypatch, clip):
    monkeypatch.setattr(executors, "CONNECT_TIMEOUT_S", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    assert_refused(analyze(clip, "--dask", address), address, "dask scheduler")
