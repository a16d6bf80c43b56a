"""An instrument's counts, its voxel, and what it is never taken for."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from conftest import read_log
from scipy import ndimage

from mptv_cli import deblur
from mptv_cli.files import images
from sample_data import make

QUICK = "--preset fast"
SPOTS = np.zeros((3, 70, 61))
SPOTS[:, 10::20, 12::18] = 1
COUNTS = np.uint16(np.random.default_rng(0).poisson(400 + 3e5 * ndimage.gaussian_filter(SPOTS, (0, 1.5, 1.5))))


def save(kind):
    if kind == "zarr":
        zarr.create_array("a.zarr", data=COUNTS, dimension_names=list("zyx"))
        return "a.zarr"
    stated = {"imagej": {"unit": "nm", "spacing": 900}, "ome": {"PhysicalSizeX": 9, "PhysicalSizeXUnit": "nm"}}
    flavour = {kind: True} if kind in stated else {"photometric": "minisblack"}
    tifffile.imwrite("a.tif", COUNTS, metadata={"axes": "ZYX"} | stated.get(kind, {}), **flavour)
    return "a.tif"


@pytest.mark.parametrize("kind", ["imagej", "zarr"])
def test_counts_stay_counts_and_pass_the_range_of_their_type(mptv, kind):
    said, source = {}, save(kind)
    for depth in ("16", "float", "counts"):
        mptv(f"deblur {source} -k gaussian:1.5 --bit-depth {depth} -o {depth}.tif")
        said[depth] = " ".join(read_log(f"{depth}.jsonl")[-1]["notes"])
    counts, floats = (tifffile.imread(f"{depth}.tif") for depth in ("counts", "float"))
    assert counts.dtype == np.float32 and counts.max() > 65535 and counts == pytest.approx(65535 * floats, rel=1e-5)
    assert counts.sum() == pytest.approx(COUNTS.sum(), rel=0.05)
    assert "clipped; --bit-depth counts" in said["16"] and "divided by 65535" in said["float"] and not said["counts"]


@pytest.mark.parametrize("options", [{"axes": "TYX"}, {"burst": True}])
def test_python_gives_counts_too(options):
    result = deblur(COUNTS, "gaussian:1.5", bit_depth="counts", preset="fast", **options).image
    assert result.dtype == np.float32 and np.median(result) == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize("kind", ["plain", "imagej", "ome", "zarr"])
def test_a_given_voxel_reaches_the_output(mptv, kind):
    source = save(kind)
    assert mptv(f"deblur {source} -k gaussian:1.5 {QUICK} --voxel 0.3,0.08 --scale 2 -o b{source[1:]}").status == 0
    assert images.read(Path(f"b{source[1:]}")).voxel == pytest.approx((0.3, 0.04, 0.04))


@pytest.mark.parametrize(("voxel", "codes"), [(80, ["voxel_unit"]), (0.08, [])])
def test_a_voxel_in_nanometres_is_warned_of(voxel, codes):
    warnings = deblur(COUNTS[0], "widefield:1.2,520", voxel=voxel, preset="fast").warnings
    assert [warning.code for warning in warnings if "voxel" in warning.code] == codes
    assert not codes or "0.08" in warnings[-1]


def test_an_instruments_data_is_never_taken_for_text():
    image = make.stored(make.degrade(make.text(1, 130), kernel := make.shake(1, 9))[0])
    likeness = [deblur(image, kernel, curve=curve).estimates["text_likeness"] for curve in (None, "linear")]
    assert likeness[0] > 0.5 and likeness[1] == 0


def test_a_cameras_sixteen_bits_are_an_instruments_too():
    kernel = make.shake(3, 9)
    page = make.degrade(make.text(1, 120), kernel)[0].clip(0, 1)
    likeness = [deblur(np.uint16(top * page), kernel).estimates["text_likeness"] for top in (65535, 4095)]
    assert likeness[0] > 0.9 and likeness[1] == 0
