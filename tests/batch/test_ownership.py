"""No wrong file gets a final name, and no output takes the place of what is not ours."""

import csv
import json
import os
import resource
import subprocess
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from conftest import COMMAND, read_log, tree

from mptv_cli.batch.record import resume
from mptv_cli.batch.run import attempt
from mptv_cli.errors import MptvError
from mptv_cli.files import images, kernels
from mptv_cli.files.formats import FORMATS, WRITTEN
from mptv_cli.image.picture import Picture

QUICK = "--kernel gaussian:0.6 --method tv --lambda 1e-4 --max-inner 2"


@pytest.fixture
def size_limit():
    """Python ignores the signal, so a write past the limit falls short, as on a full disk."""
    old = resource.getrlimit(resource.RLIMIT_FSIZE)
    yield lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size or old[0], old[1]))
    resource.setrlimit(resource.RLIMIT_FSIZE, old)


def inbox(*names):
    Path("in").mkdir(exist_ok=True)
    for name in names:
        iio.imwrite(f"in/{name}", np.random.default_rng(list(name.encode())).integers(256, size=(24, 31), dtype="u1"))


@pytest.mark.parametrize("short", [1, 700])
@pytest.mark.parametrize("kind", [kind for kind in WRITTEN if kind != "zarr"])
def test_a_write_that_falls_short_gets_no_name(size_limit, kind, short):
    page = np.random.default_rng(0).integers(256, size=(97, 81, 3)).astype((FORMATS[kind].samples or ["uint8"])[0])
    whole, cut = (Path(name + FORMATS[kind].extensions[0]) for name in ("whole", "cut"))
    images.save(Picture([page]), whole)
    size_limit(whole.stat().st_size - short)
    with pytest.raises(MptvError, match="cannot write"):
        images.save(Picture([page]), cut)
    size_limit(None)
    assert tree() == [whole.name]


def test_a_preview_that_was_cut_is_made_again(mptv, files, size_limit):
    mptv(f"deblur a.png {QUICK} --summary whole.html")
    sizes = {path.name: path.stat().st_size for path in Path("whole_files").iterdir()}
    size_limit(max(sizes.values()) - 50)
    mptv(f"deblur a.png {QUICK} --summary page.html")
    size_limit(None)
    mptv(f"deblur a.png {QUICK} --summary page.html")
    assert {path.name: path.stat().st_size for path in Path("page_files").iterdir()} == sizes


@pytest.mark.parametrize("order", [1, -1])
def test_a_page_that_cannot_be_written_leaves_no_stale_table(mptv, size_limit, order):
    inbox("a.png")
    words = f"deblur in {QUICK} --output-dir out " + " ".join(["--summary s.html", "--summary s.csv"][::order])
    mptv(words)
    Path("in/b.png").write_bytes(b"no picture")
    size_limit(3000)
    assert mptv(words).status == 1
    size_limit(None)
    assert [row["status"] for row in csv.DictReader(Path("s.csv").read_text().splitlines())] == ["up-to-date", "failed"]


@pytest.mark.parametrize("name", ["index.html", "data.csv", "data.json"])
def test_a_summary_spares_a_file_of_the_users(mptv, files, name):
    Path(name).write_text("mine")
    refused = mptv(f"deblur a.png {QUICK} --summary {name}")
    assert refused.status == 2 and "mptv did not write" in refused.err and Path(name).read_text() == "mine"
    assert mptv(f"deblur a.png {QUICK} --summary {name} --overwrite").status == 0
    assert mptv(f"deblur a.png {QUICK} --summary {name}").status == 0


@pytest.mark.parametrize("name", ["res_s2.tif", "res_s2.jsonl", "sheet_s2.png", "res.jsonl"])
def test_names_that_the_user_did_not_give_are_spared(mptv, case, name):
    with tifffile.TiffWriter("two.tif", ome=True) as file:
        for _ in range(2):
            file.write(np.float32(case.blurred[:30, :41]))
    Path(name).write_text("mine")
    assert mptv(f"deblur two.tif {QUICK} -o res.tif --report sheet.png").status == 1
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize("source", ["in", "in/*.png", "in/c.png"])
def test_a_shared_log_outlasts_a_night_with_one_file(mptv, source):
    inbox("a.png", "b.png")
    mptv(f"deblur in {QUICK} --output-dir out --log all.jsonl")
    for name in ("a.png", "b.png"):
        Path("in", name).unlink()
    inbox("c.png")
    mptv(f"deblur {source} {QUICK} --output-dir out --log all.jsonl")
    assert sum(line["event"] == "start" for line in read_log("all.jsonl")) == 3


def test_the_log_of_one_named_file_is_replaced(mptv, files):
    for name in ("a.png", "sharp.png"):
        mptv(f"deblur {name} {QUICK} --log last.jsonl")
    assert [line["input"] for line in read_log("last.jsonl") if line["event"] == "start"] == ["sharp.png"]


def test_only_what_collides_fails(mptv):
    inbox("a.png", "b.png")
    mptv(f"deblur in {QUICK} --output-dir out")
    inbox("a.jpg", "c.png", "d.png", "d.bmp")
    assert "fail   in/d.png" in mptv(f"deblur in {QUICK} --output-dir out --dry-run").out
    assert mptv(f"deblur in {QUICK} --output-dir out --summary s.json").status == 1
    statuses = {Path(row["input"]).name: row["status"] for row in json.loads(Path("s.json").read_text())}
    assert [name for name, status in statuses.items() if status == "failed"] == ["a.jpg", "d.bmp", "d.png"]
    assert statuses["a.png"] == "up-to-date" and statuses["c.png"] == "done" and not Path("out/d.png").exists()


@pytest.mark.parametrize("touched", ["a.png", "a_deblurred.png"])
def test_a_file_with_new_times_is_read_only_once_more(mptv, files, monkeypatch, touched):
    mptv(f"deblur a.png {QUICK}")
    os.utime(touched, (1e9, 1e9))
    assert "up to date" in mptv(f"deblur a.png {QUICK}").err
    monkeypatch.setattr(resume, "_digest", lambda path: pytest.fail(f"{path} was read"))
    assert "up to date" in mptv(f"deblur a.png {QUICK}").err


def test_an_input_past_the_limit_is_not_read(mptv, files, monkeypatch):
    monkeypatch.setattr(resume, "_digest", lambda path: pytest.fail(f"{path} was read"))
    assert "raise it with --max-pixels" in mptv(f"deblur a.png {QUICK} --max-pixels 100").err


def test_a_kernel_past_its_own_limit_gets_advice_that_works(files, monkeypatch):
    monkeypatch.setattr(kernels, "MAX_PIXELS", 100)
    with pytest.raises(MptvError, match="cut away its empty canvas"):
        kernels.read(Path("a.png"), max_pixels=10**6)


@pytest.mark.parametrize("redirection", ["2>&-", "<&- >&- 2>&-", "2>/dev/full"])
def test_a_run_goes_on_without_its_streams(files, redirection):
    words = [*COMMAND, "deblur", "a.png", "sharp.png", "-j", "1", *QUICK.split()]
    assert subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *words]).returncode == 0
    assert Path("a_deblurred.png").exists() and Path("sharp_deblurred.png").exists()


@pytest.mark.parametrize("error", [OSError(12, "no memory"), OSError("failed to map"), ImportError("failed to map")])
def test_a_lack_of_memory_is_not_called_a_full_disk(mptv, files, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(attempt.resume, "fingerprint", fail)
    said = mptv(f"deblur a.png {QUICK}").err
    assert "memory" in said and "cannot write" not in said
