import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest

from mptv_cli import cli
from mptv_cli.system import signals
from sample_data import make

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "mptv_cli"]


def psnr(result, truth):
    result = result / np.iinfo(result.dtype).max if result.dtype.kind == "u" else np.clip(result, 0, 1)
    return -10 * np.log10(np.mean((result - truth) ** 2))


def read_log(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def tree(folder="."):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*"))


def spawn(*words, **options):
    return subprocess.Popen([*COMMAND, *map(str, words)], stderr=subprocess.PIPE, text=True, **options)


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def mptv(monkeypatch, capsys):
    """Run the command in this process, which spares the start-up. A string is split at its spaces."""
    monkeypatch.setattr(signals, "STOPPING", ())
    monkeypatch.setattr(cli, "gc", SimpleNamespace(set_threshold=lambda _: None, freeze=lambda: None))
    monkeypatch.setattr("mptv_cli.system.resources.cores", lambda: 1)

    def run(line, *words):
        monkeypatch.setattr(sys, "argv", ["mptv", *line.split(), *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=int(stopped.value.code), out=out, err=err)

    return run


@pytest.fixture(scope="session")
def case():
    """A small grey photo of odd size, shaken."""
    kernel = make.shake(1, 11)
    blurred, sharp = make.degrade(make.photo("camera", 160)[20:117, 30:143], kernel)
    return SimpleNamespace(blurred=blurred, sharp=sharp, kernel=kernel)


@pytest.fixture
def files(case):
    """`case` as a.png, sharp.png and k.npy in the working folder."""
    iio.imwrite("a.png", make.stored(case.blurred))
    iio.imwrite("sharp.png", make.stored(case.sharp))
    np.save("k.npy", case.kernel)
    return case
