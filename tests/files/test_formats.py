"""Image files, written and checked with other libraries' code where there is any."""

import struct
import sys
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from conftest import tree
from PIL import Image, ImageCms, ImageOps

from mptv_cli import MptvError, deblur
from mptv_cli.files import images
from mptv_cli.image.picture import Picture
from sample_data import make

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
HOLDS = {
    "png": (["uint8", "uint16"], [1, 2, 3, 4]),
    "pnm": (["uint8", "uint16"], [1, 2, 3, 4]),
    "pfm": (["float32"], [1, 3]),
    "tiff": (["uint8", "int8", "uint16", "int16", "uint32", "int32", "float16", "float32", "float64"], [1, 2, 3, 4]),
    "npy": (["uint8", "int16", "float32", "float64"], [1, 2, 3, 4]),
    "fits": (["uint8", "int16", "uint16", "int32", "float32", "float64"], [1]),
    "webp": (["uint8"], [3, 4]),
    "bmp": (["uint8"], [1, 3]),
}


def noise(dtype="uint8", channels=3, seed=0):
    random = np.random.default_rng(seed)
    shape = (*random.integers(5, 30, 2), channels)[: 2 + (channels > 1)]
    if np.dtype(dtype).kind == "f":
        return random.normal(0, 300, shape).astype(dtype)
    return random.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype)


def pages(name):
    return images.read(Path(name)).pages


@pytest.mark.parametrize(("kind", "dtype"), [(kind, dtype) for kind, (types, _) in HOLDS.items() for dtype in types])
def test_round_trip(kind, dtype):
    for seed, channels in enumerate(HOLDS[kind][1] * 2):
        page = noise(dtype, channels, seed)
        stack = [page, page[::-1], page[:, ::-1]] if seed % 2 and kind in ("tiff", "npy", "fits") else [page]
        assert images.write(Picture(stack), Path("x"), kind) == []
        np.testing.assert_array_equal(pages("x"), stack, strict=True)


@pytest.mark.parametrize("mode", ["1", "L", "P", "LA", "RGB", "RGBA", "CMYK"])
@pytest.mark.parametrize("name", ["x.png", "x.tif"])
def test_reads_what_pillow_writes(mode, name):
    image = Image.fromarray(noise(channels=4)).convert("RGBA" if "A" in mode else "RGB").convert(mode)
    name = "x.jpg" if (mode, name) == ("CMYK", "x.png") else name
    image.save(name, progressive=True)
    with Image.open(name) as saved:
        expected = saved.convert({"1": "L", "P": "RGB", "CMYK": "RGB"}.get(mode, mode))
    np.testing.assert_array_equal(pages(name)[0], expected)


def test_tiff_layouts():
    rgb, grey = noise("uint16"), noise("uint8", 1)
    tifffile.imwrite("tiled.tif", rgb, tile=(16, 16), compression="lzw", bigtiff=True, byteorder=">")
    tifffile.imwrite("planar.tif", np.moveaxis(rgb, 2, 0), photometric="rgb", planarconfig="separate")
    tifffile.imwrite("white.tif", 255 - grey, photometric="miniswhite")
    tifffile.imwrite("twelve.tif", rgb[..., 0] >> 4, bitspersample=12)
    with tifffile.TiffWriter("thumb.tif") as file:
        file.write(rgb)
        file.write(rgb[::2, ::2], subfiletype=1)
    for name, expected in {
        "tiled": rgb,
        "planar": rgb,
        "white": grey,
        "twelve": rgb[..., 0] >> 4,
        "thumb": rgb,
    }.items():
        np.testing.assert_array_equal(pages(f"{name}.tif"), [expected])


def test_sixteen_bit_colour_is_not_cut(mptv, files):
    image = make.stored(np.dstack([files.blurred, files.blurred**2, 1 - files.blurred]), np.uint16)
    Path("é 漢.PNG").write_bytes(imagecodecs.png_encode(image))
    assert mptv("deblur --kernel k.npy", "é 漢.PNG").status == 0
    assert (imagecodecs.imread("é 漢_deblurred.png") == deblur(image, files.kernel).image).all()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["x.jpg", "x.png", "x.tif", "x.webp"])
def test_orientation_is_applied_once(name, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(noise()).save(name, exif=exif)
    with Image.open(name) as saved:
        expected = ImageOps.exif_transpose(saved)
    picture = images.read(Path(name))
    images.write(picture, Path("out.png"), "png")
    np.testing.assert_array_equal(ImageOps.exif_transpose(Image.open("out.png")), expected)


@pytest.mark.parametrize("source", ["in.jpg", "in.png", "in.tif"])
@pytest.mark.parametrize("output", ["out.png", "out.tif", "out.jpg"])
def test_metadata_is_kept(mptv, source, output):
    exif = Image.Exif()
    exif[271], exif[0x8769] = "Maker", {0x9003: "2020:01:02 03:04:05"}
    Image.fromarray(noise()).save(source, exif=exif.tobytes(), icc_profile=PROFILE, dpi=(300, 150))
    assert mptv(f"deblur {source} --kernel gaussian:0.6 -o {output}").status == 0
    with Image.open(output) as saved:
        assert saved.info["icc_profile"] == PROFILE
        assert tuple(map(float, saved.info["dpi"])) == pytest.approx((300, 150), abs=0.02)
        assert (saved.getexif()[271], saved.getexif().get_ifd(0x8769)[0x9003]) == ("Maker", "2020:01:02 03:04:05")


def test_three_grey_pages_stay_an_imagej_stack(mptv, files):
    stack = np.stack([files.blurred * n for n in (100, 900, 5000)]).astype(np.float32)
    metadata = {"axes": "ZYX", "spacing": 0.25, "unit": "um", "Info": "stain: DAPI"}
    tifffile.imwrite("z.tif", stack, imagej=True, resolution=(4, 4), metadata=metadata)
    assert mptv("deblur z.tif --kernel k.npy").status == 0
    with tifffile.TiffFile("z_deblurred.tif") as file:
        assert file.series[0].axes == "ZYX" and file.pages[0].resolution == (4, 4)
        assert all(file.imagej_metadata[key] == metadata[key] for key in ("spacing", "unit", "Info"))
        assert (file.asarray()[1] == deblur(stack[1], files.kernel).image).all()


def test_ome_keeps_its_axes_and_sizes(mptv):
    stack = np.random.default_rng(0).integers(0, 4000, (2, 3, 12, 14), np.uint16)
    tifffile.imwrite("a.ome.tif", stack, photometric="minisblack", metadata={"axes": "TCYX", "PhysicalSizeX": 0.1})
    assert mptv("deblur a.ome.tif --kernel gaussian:0.6 --bit-depth float -o b.tif").status == 0
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.asarray().shape, file.asarray().dtype) == ("TCYX", stack.shape, np.float32)
        assert 'PhysicalSizeX="0.1"' in file.ome_metadata and 'Type="float"' in file.ome_metadata


def test_fits_keeps_its_header_and_other_units(mptv, files):
    counts = (files.blurred * 10200 - 300).astype(np.float32)
    science = fits.ImageHDU(counts, fits.Header({"BUNIT": "MJy/sr"}), "SCI")
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(counts * 0 + 7, name="ERR"), science]).writeto("m.fits")
    assert mptv("deblur m.fits --kernel k.npy").status == 0
    with fits.open("m_deblurred.fits") as units:
        assert units["SCI"].header["BUNIT"] == "MJy/sr" and (units["ERR"].data == 7).all()
        assert (units["SCI"].data == deblur(counts, files.kernel).image).all()


def test_fits_without_astropy_gives_the_install_command(mptv, monkeypatch):
    fits.writeto("m.fits", np.ones((9, 9)))
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    assert "pip install 'astropy'" in mptv("deblur m.fits --kernel disk:1").err


def test_conversions(mptv, files):
    assert "note" not in mptv("deblur a.png --kernel k.npy --bit-depth 16 -o deep.png").err
    assert "loses precision" in mptv("deblur deep.png --kernel gaussian:0.1 --bit-depth 8 -o back.png").err
    assert "lossy" in mptv("deblur a.png --kernel k.npy --format jpeg").err
    assert mptv("deblur a.png --kernel k.npy --bit-depth float").status == 0
    expected = np.clip(tifffile.imread("a_deblurred.tif"), 0, 1) * 65535
    np.testing.assert_allclose(pages("deep.png")[0], expected, atol=0.6)
    assert Image.open("a_deblurred.jpg").format == "JPEG"


@pytest.mark.parametrize("kind", [*HOLDS, "jpeg"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_cut_off_file_is_refused(kind, share):
    page = np.random.default_rng(0).integers(0, 255, (160, 160), np.uint8)
    images.write(Picture([page] * (3 if kind == "tiff" else 1)), Path("x"), kind)
    data = Path("x").read_bytes()
    Path("x").write_bytes(data[: int(share * len(data))])
    with pytest.raises(MptvError, match=r"^x: .*cut off"):
        pages("x")


def test_a_huge_image_is_refused_from_its_header(mptv, files):
    data = bytearray(Path("a.png").read_bytes())
    data[16:24] = struct.pack(">II", 90_000, 90_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    Path("huge.png").write_bytes(data)
    before = tree()
    for line in ("huge.png", "a.png --max-pixels 5000"):
        refused = mptv(f"deblur {line} --kernel k.npy")
        assert refused.status == 1 and "--max-pixels" in refused.err
    assert tree() == before
