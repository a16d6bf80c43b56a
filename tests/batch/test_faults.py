"""Real processes, real signals, and a real Dask cluster on loopback."""

import json
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import zarr
from conftest import spawn, tree

from mptv_cli import deblur
from sample_data import make

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds workers through /proc")

COUNT = 6
RUN = ["deblur", "in", "--kernel", "k.npy", "--output-dir", "out", "--quiet", "--effort", "1.5"]
RUN += ["--no-linear", "--no-kernel-refine"]
STREAMED = ["deblur", "slide.zarr", "-k", "k.npy", "-o", "out.zarr", "-q", "--preset", "fast", *RUN[-2:]]
COMPLETE = sorted([".mptv", *(name for n in range(COUNT) for name in (f".mptv/{n}.json", f"{n}.png", f"{n}.jsonl"))])


@pytest.fixture(scope="module")
def solved(case):
    image = make.stored(make.degrade(make.photo("camera", 180), case.kernel)[0])
    return image, deblur(image, case.kernel, effort=1.5, linear=False, kernel_refine=False).image


@pytest.fixture
def expected(files, solved):
    image, result = solved
    Path("in").mkdir()
    for number in range(COUNT):
        iio.imwrite(f"in/{number}.png", image)
    return result


def until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


def outputs():
    return list(Path("out").glob("*.png"))


def workers(process):
    return [int(word) for word in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def finish(process):
    error = process.communicate(timeout=180)[1]
    return process.returncode, error


def check_next_run_completes(expected):
    assert all(np.array_equal(iio.imread(path), expected) for path in outputs())
    assert finish(spawn(*RUN)) == (0, "")
    assert tree("out") == COMPLETE
    assert all(np.array_equal(iio.imread(path), expected) for path in outputs())


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_signals(expected, number, jobs):
    process = spawn(*RUN, "--jobs", jobs)
    until(outputs)
    children = workers(process)
    process.send_signal(number)
    assert finish(process) == (-9 if number == signal.SIGKILL else 128 + number, "")
    assert len(outputs()) < COUNT and len(children) == (2 if jobs == 2 else 0)
    until(lambda: all(map(gone, children)))
    check_next_run_completes(expected)


@pytest.mark.parametrize("rename", [1, 2, 3])
@pytest.mark.parametrize("redo", [False, True])
def test_a_kill_just_before_each_rename(mptv, files, rename, redo):
    """The record, the log and the output take their names in turn."""
    script = f"""if True:
        import itertools, os, pathlib
        from mptv_cli.cli import main
        real, count = pathlib.Path.replace, itertools.count(1)
        pathlib.Path.replace = lambda *a: os.kill(os.getpid(), 9) if next(count) == {rename} else real(*a)
        main()"""
    line = "deblur a.png --kernel k.npy --output-dir out"
    if redo:
        mptv(f"{line} --strength 3")
    assert subprocess.run([sys.executable, "-c", script, *line.split()]).returncode == -9
    assert mptv(line).status == 0
    assert tree("out") == [".mptv", ".mptv/a.json", "a.jsonl", "a.png"]
    assert (iio.imread("out/a.png") == deblur(iio.imread("a.png"), files.kernel).image).all()


def test_a_killed_worker_fails_one_image(expected):
    process = spawn(*RUN, "--jobs", 2)
    until(outputs)
    os.kill(workers(process)[0], signal.SIGKILL)
    status, error = finish(process)
    assert status == 1 and error.count("\n") == 1 and "worker was killed" in error
    assert len(outputs()) >= COUNT - 1
    check_next_run_completes(expected)


def test_a_full_disk(expected):
    status, error = finish(spawn(*RUN, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))))
    assert status == 1 and error.count("free some space") == COUNT and not outputs()
    check_next_run_completes(expected)


def test_overlapping_runs_share_the_work(expected):
    runs = [spawn(*RUN, "--jobs", 1, "--summary", f"{number}.json") for number in range(2)]
    assert [finish(run) for run in runs] == [(0, "")] * 2
    rows = [row for number in range(2) for row in json.loads(Path(f"{number}.json").read_text())]
    assert sorted(row["input"] for row in rows if row["status"] == "done") == [f"in/{n}.png" for n in range(COUNT)]
    check_next_run_completes(expected)


@pytest.fixture
def cluster(tmp_path_factory):
    """Its address, and its two workers."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", shutil.which("dask", path=Path(sys.executable).parent)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2]
    elsewhere = tmp_path_factory.mktemp("cluster")
    members = [subprocess.Popen([dask, *words, *local], cwd=elsewhere, stderr=subprocess.DEVNULL) for words in commands]
    yield address, members[1:]
    for member in members:
        member.kill()
        member.wait()


def test_a_dask_cluster_that_loses_a_worker(expected, cluster):
    address, (first, _) = cluster
    process = spawn(*RUN, "--scheduler", address)
    until(lambda: outputs() and len(list(Path("out/.mptv").glob("*.lock"))) == 2)
    first.kill()
    assert finish(process) == (0, "")
    assert len(outputs()) == COUNT
    check_next_run_completes(expected)


@pytest.fixture
def slide(files, solved):
    """A store of five tiles, and its result."""
    image = np.pad(solved[0], [(0, 200), (0, 3500)], "symmetric")
    zarr.create_array("slide.zarr", data=image, chunks=(500, 500))
    return deblur(image, files.kernel, preset="fast", linear=False, kernel_refine=False).image


def finished_tiles():
    journal = Path(".out.zarr.unfinished/blocks.jsonl")
    return journal.read_text().count('["0:') if journal.exists() else 0


def test_a_killed_run_leaves_no_store_and_the_next_keeps_its_tiles(slide):
    process = spawn(*STREAMED, "--threads", 1)
    until(lambda: finished_tiles() >= 2)
    process.kill()
    assert finish(process)[0] == -9 and not Path("out.zarr").exists()
    written = Path(".out.zarr.unfinished/store/0/c/0/0").stat().st_mtime_ns
    assert finish(spawn(*STREAMED)) == (0, "")
    assert Path("out.zarr/0/c/0/0").stat().st_mtime_ns == written
    np.testing.assert_array_equal(zarr.open_array("out.zarr/0")[...], slide)


def test_the_tiles_of_a_lost_worker_go_to_another(slide, cluster):
    from distributed import Client

    address, (first, _) = cluster
    with Client(address) as client:
        client.wait_for_workers(2)
    process = spawn(*STREAMED, "--scheduler", address)
    until(finished_tiles)
    first.kill()
    assert not Path("out.zarr").exists()
    assert finish(process) == (0, "")
    np.testing.assert_array_equal(zarr.open_array("out.zarr/0")[...], slide)
