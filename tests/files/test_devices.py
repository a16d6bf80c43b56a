"""What phones, cameras, microscopes and astronomy programs save."""

import struct
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from conftest import ROOT
from PIL import Image
from pylibCZIrw import czi

from mptv_cli import MptvError
from mptv_cli.files import images
from sample_data import make

PHOTO = make.photo("coffee", 48)[:, :64]
COUNTS = np.random.default_rng(0).integers(0, 4000, (3, 2, 48, 64), np.uint16)


def avif(name):
    Path(name).write_bytes(
        imagecodecs.avif_encode(np.uint16(np.rint(PHOTO * 1023)), 100, bitspersample=10, pixelformat="444")
    )


def jxl(name):
    Path(name).write_bytes(imagecodecs.jpegxl_encode(np.uint16(np.rint(PHOTO * 1023)), lossless=True, bitspersample=10))


def heic(name):
    Path(name).write_bytes((ROOT / "tests" / "files" / "coffee_10_bits.heic").read_bytes())


def dng(name):
    """A grey wedge behind a colour filter array, after a thumbnail."""
    with tifffile.TiffWriter(name) as file:
        file.write(
            np.zeros((8, 8, 3), np.uint8), subfiletype=1, subifds=1, extratags=[(50706, "B", 4, (1, 4, 0, 0), True)]
        )
        tags = [(33421, "H", 2, (2, 2), True), (33422, "B", 4, (0, 1, 1, 2), True), (50717, "H", 1, 4095, True)]
        file.write(np.tile(np.arange(64, dtype=np.uint16) * 30, (48, 1)), photometric="cfa", extratags=tags)


def xisf(name):
    shuffled = zlib.compress(COUNTS[:, 0].astype(">u2").view(np.uint8).reshape(-1, 2).T.tobytes())
    header = (
        '<xisf xmlns="http://www.pixinsight.com/xisf"><Image geometry="64:48:3" sampleFormat="UInt16" byteOrder="big" '
        f'compression="zlib+sh:{COUNTS[:, 0].nbytes}:2" location="attachment:4096:{len(shuffled)}"/></xisf>'
    ).encode()
    Path(name).write_bytes((b"XISF0100" + struct.pack("<II", len(header), 0) + header).ljust(4096, b"\0") + shuffled)


def zeiss(name):
    with czi.create_czi(name) as file:
        for z, c in np.ndindex(3, 2):
            file.write(COUNTS[z, c, ..., None], plane={"Z": z, "C": c})
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7)


@pytest.mark.parametrize("save", [avif, jxl, heic])
def test_ten_bits_fill_sixteen(save):
    save("x")
    page = images.read(Path("x")).pages[0]
    assert page.dtype == np.uint16 and np.abs(page / 65535 - PHOTO).mean() < 0.002


def test_an_avif_is_turned_once():
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(make.stored(PHOTO)).save("x.avif", exif=exif, quality=100, subsampling="4:4:4")
    images.save(images.read(Path("x.avif")), Path("x.png"))
    assert Image.open("x.png").getexif().get(274, 1) == 1
    assert np.abs(np.asarray(Image.open("x.png")) / 255 - np.rot90(PHOTO, -1)).mean() < 0.01


@pytest.mark.parametrize("name", ["x.dng", "x.tif"])
def test_raw_is_developed_to_linear_light(name):
    dng(name)
    picture = images.read(Path(name))
    green = picture.pages[0][24, :, 1].astype(float)
    assert picture.pages[0].shape == (48, 64, 3) and picture.curve == "linear"
    assert green[40] / green[20] == pytest.approx(2, rel=0.03)


def test_xisf():
    xisf("x")
    np.testing.assert_array_equal(images.read(Path("x")).pages, [np.moveaxis(COUNTS[:, 0], 0, 2)])


def test_a_czi_keeps_its_axes_calibration_and_names():
    zeiss("x.czi")
    images.save(images.read(Path("x.czi")), Path("x.tif"))
    again = images.read(Path("x.tif"))
    assert (tifffile.imread("x.tif") == COUNTS).all() and (again.axes, again.channel_names) == ("ZCYX", ["DAPI", "GFP"])
    assert again.voxel == pytest.approx((0.3, 0.1, 0.1))


@pytest.mark.parametrize("save", [avif, jxl, heic, dng, xisf, zeiss])
def test_limits_and_damage(save):
    save("x")
    with pytest.raises(MptvError, match="--max-pixels"):
        images.read(Path("x"), 1000)
    Path("x").write_bytes(Path("x").read_bytes()[:700])
    with pytest.raises(MptvError, match=r"damaged|cut off"):
        images.read(Path("x"))


@pytest.mark.parametrize(
    ("start", "module", "package"),
    [
        (b"\xda\xce\xbe\x0a", "nd2", "nd2"),
        (b"p\0\0\0abcd*", "liffile", "liffile"),
        (b"ZISRAWFILE", "pylibCZIrw.czi", "pylibCZIrw"),
        (b"FUJIFILM", "rawpy", "rawpy"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, start, module, package):
    Path("x").write_bytes(start + bytes(100))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MptvError, match=f"pip install '{package}'"):
        images.read(Path("x"))
