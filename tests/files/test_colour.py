"""Pixels and colours that a reader's library hands over in another way than a viewer shows them."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from mptv_cli import MptvError
from mptv_cli.files import images
from mptv_cli.files.formats import jxl, jxl_header
from mptv_cli.image.levels import to_srgb
from mptv_cli.image.picture import Picture
from sample_data import make

PHOTO = make.stored(make.photo("coffee", 48)[:, :64])
QUICK = "--kernel gaussian:0.5 --method tv --lambda 1e-4 --max-inner 2"


def grey_card(name, brightest):
    """18 % grey in a raw frame, with one brighter patch."""
    counts = np.full((64, 64), round(0.18 * 4095), np.uint16)
    counts[:8, :8] = brightest
    tags = [(33421, "H", 2, (2, 2), True), (33422, "B", 4, (0, 1, 1, 2), True), (50717, "H", 1, 4095, True)]
    tags += [(50706, "B", 4, (1, 4, 0, 0), True), (271, "s", 0, "Madeup", True), (272, "s", 0, "One", True)]
    tifffile.imwrite(name, counts, photometric="cfa", extratags=tags)
    return Path(name)


def test_raw_frames_share_one_white():
    greys = [images.read(grey_card("x.dng", top)).pages[0][40, 40, 1] / 65535 for top in (3200, 4095)]
    assert greys == pytest.approx([0.18, 0.18], abs=0.003)


@pytest.mark.parametrize("output", ["x.jpg", "x.bmp", "x.png --bit-depth 8", "x.png", "x.tif"])
def test_middle_grey_looks_right_in_every_output(mptv, output):
    grey_card("a.dng", 3200)
    assert mptv(f"deblur a.dng {QUICK} -o {output}").status == 0
    with Image.open(output.split()[0]) as image:
        shown = image.convert("RGB")
        if profile := image.info.get("icc_profile"):
            shown = ImageCms.profileToProfile(shown, io.BytesIO(profile), ImageCms.createProfile("sRGB"))
        assert shown.getpixel((40, 40))[1] == pytest.approx(118, abs=2)
        assert image.format == "BMP" or image.getexif()[271] == "Madeup"


def bits(*fields):
    """A codestream's start, from (value, count) pairs."""
    number = place = 0
    for value, count in fields:
        number, place = number | value << place, place + count
    return b"\xff\x0a" + number.to_bytes(40, "little")


def test_a_lossy_jpeg_xl_with_a_profile_gets_its_curve(monkeypatch):
    """The encoder at hand embeds no profile, so the header is written here and the decoder gives linear grey."""
    start = bits((1, 1), (0, 5), (1, 3), (0, 2), (0, 3), (1, 1), (0, 2), (1, 1), (0, 1), (1, 1), (0, 2))
    Path("x.jxl").write_bytes(start)

    def decode(data):
        assert jxl_header.parse(bytes(data)).depth == 12
        return np.full((8, 8, 3), round(0.18 * 4095), np.uint16)

    monkeypatch.setattr(jxl.imagecodecs, "jpegxl_decode", decode)
    page = images.read(Path("x.jxl")).pages[0]
    assert page.dtype == np.uint8 and (page == round(255 * float(to_srgb(np.float32(0.18))))).all()


@pytest.mark.parametrize("channels", [3, 4])
def test_an_ordinary_lossy_jpeg_xl_is_left_as_it_is(channels):
    Path("x.jxl").write_bytes(
        imagecodecs.jpegxl_encode(np.dstack([PHOTO, PHOTO[..., :1] | 128])[..., :channels].copy(), 95)
    )
    picture = images.read(Path("x.jxl"))
    assert picture.curve == "srgb" and not picture.lost
    assert np.abs(picture.pages[0][..., :3] - PHOTO.astype(int)).mean() < 4


def test_an_avifs_clean_aperture():
    """Its pixel aspect box is swapped for one, and the offsets of what follows are mended."""
    buffer = io.BytesIO()
    Image.fromarray(PHOTO).save(buffer, "AVIF", quality=100, subsampling="4:4:4")
    data, whole = bytearray(buffer.getvalue()), np.asarray(Image.open(buffer))
    clap = struct.pack(">I4s4IiIiI", 40, b"clap", 32, 1, 24, 1, -8, 1, 4, 1)
    end, growth = data.index(b"ipma") - 4, {b"meta": 41, b"iprp": 41, b"ipco": 40, b"ipma": 1}
    count = data[end + 18]
    data[end + 18 : end + 19 + count] = bytes([count + 1, *data[end + 19 : end + 19 + count], 0x80 | count + 1])
    data[end:end] = clap
    places = {data.index(name) - 4: more for name, more in growth.items()} | {data.index(b"iloc") + 18: 41}
    for place, more in places.items():
        data[place : place + 4] = (int.from_bytes(data[place : place + 4]) + more).to_bytes(4)
    Path("x.avif").write_bytes(data)
    assert np.abs(images.read(Path("x.avif")).pages[0] - whole[16:40, 8:40].astype(int)).max() <= 2


def test_premultiplied_alpha_in_heic(monkeypatch):
    class File(list):
        size, info, premultiplied_alpha = (1, 1), {"bit_depth": 8}, True

    monkeypatch.setattr("pi_heif.open_heif", lambda *_, **__: File([[np.uint8([50, 25, 0, 51])]]))
    Path("x.heic").write_bytes(b"\0\0\0\x18ftypheic")
    assert images.read(Path("x.heic")).pages[0].tolist() == [[[250, 125, 0, 51]]]


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_a_jpeg_without_its_end_marker_is_read_unless_it_lacks_data(options):
    buffer = io.BytesIO()
    Image.fromarray(PHOTO).save(buffer, "JPEG", quality=90, **options)
    data = buffer.getvalue()
    Path("x.jpg").write_bytes(data[:-2])
    assert (images.read(Path("x.jpg")).pages[0] == np.asarray(Image.open(buffer))).all()
    for end in (len(data) - 40, max(data.rfind(b"\xff\xd1"), data.rfind(b"\xff\xda"))):
        Path("x.jpg").write_bytes(data[:end])
        with pytest.raises(MptvError, match="cut off"):
            images.read(Path("x.jpg"))


def test_a_linear_png_keeps_its_look_as_a_jpeg():
    linear = Picture([np.full((8, 8), 46, np.uint8)], curve="linear", colour_chunks=[(b"gAMA", (100_000).to_bytes(4))])
    images.save(linear, Path("x.jpg"))
    with Image.open("x.jpg") as image:
        profile, srgb = io.BytesIO(image.info["icc_profile"]), ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(image, profile, srgb, outputMode="RGB")
    assert shown.getpixel((4, 4))[1] == pytest.approx(118, abs=2)
