"""Kernels in text and MATLAB files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io

from mptv_cli import MptvError
from mptv_cli.files import kernels
from mptv_cli.psf.kernels import trim
from sample_data import make

KERNEL = trim(make.shake(3, 17))
WIDE = np.pad(KERNEL, 12)


@pytest.mark.parametrize("seed", range(60))
def test_text_tables_as_people_save_them(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    table = np.round(random.random(random.integers(2, 7, 2)), 5)
    separator, mark = pick((",", "."), (", ", "."), ("\t", "."), ("  ", "."), (";", ","), ("\t", ","), (" ", ","))
    style, quote = pick("{:.5f}", "{:.6e}"), pick("", "", '"') if separator in ",;" else ""
    rows = [separator.join(quote + style.format(v).replace(".", mark) + quote for v in row) for row in table]
    lines = pick([], ["# from beads, 3; 4"], ["Measured PSF, run 12", ""], ["% matlab"]) + rows + pick([], [""])
    Path("k.txt").write_bytes(pick("\n", "\r\n").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be")))
    np.testing.assert_allclose(kernels.read(Path("k.txt")), table)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1,2\n0,0.1,0.2,0.3\n1,0.4,0.5,0.6\n2,0.7,0.8,0.9",
        "a,b,c\n.1,.2,.3\n.4,.5,.6\n.7,.8,.9\n,,",
        "[[0.1, 0.2, 0.3],\n [0.4, 0.5, 0.6],\n [0.7, 0.8, 0.9]]",
        "sep=;\n10%;20%;30%\n40%;50%;60%\n70%;80%;90%",
    ],
)
def test_labels_and_decoration(text):
    Path("k.csv").write_text(text)
    np.testing.assert_allclose(kernels.read(Path("k.csv")).ravel(), np.arange(1, 10) / 10)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5", "line 2 has 2"),
        ("1,2,3\n4,x,6", "'x' is not"),
        ("1,,3\n4,5,6", "line 1"),
        ("#DIV/0!,2,3\n4,5,6", "'#DIV/0!' is not"),
        ("1,2,#N/A\n4,5,#N/A", "'#N/A' is not"),
        ("hello", "no table"),
    ],
)
def test_broken_tables_are_refused(text, words):
    Path("k.csv").write_text(text)
    with pytest.raises(MptvError, match=f"k.csv: .*{words}"):
        kernels.read(Path("k.csv"))


def test_matlab_files():
    cell = np.empty(2, object)
    cell[:] = [WIDE, KERNEL]
    io.savemat("old.mat", {"sigma": 2.0, "name": "x", "both": cell})
    with h5py.File("new.mat", "w", userblock_size=512) as file:
        file["psf"] = KERNEL.T
    with open("new.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    for name, key in (("new.mat", None), ("old.mat", "2"), ("old.mat", "both{2}")):
        assert (kernels.read(Path(name), key) == KERNEL).all()
    with pytest.raises(MptvError, match=r"2 kernels; pick one with --kernel-key.*both\{1\}"):
        kernels.read(Path("old.mat"))
