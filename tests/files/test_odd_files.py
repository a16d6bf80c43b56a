"""Files in the layouts that other programs write: the right pixels, and no metadata lost in silence."""

import gzip
import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image, IptcImagePlugin, PngImagePlugin
from scipy import ndimage

from mptv_cli import MptvError, deblur
from mptv_cli.files import images, kernels
from sample_data import make

SOFT = ndimage.gaussian_filter(make.photo("coffee", 48, grey=True)[:, :64], 1.2)
WORDS, BYTES = make.stored(SOFT, np.uint16), make.stored(SOFT)
RUN = "deblur --kernel gaussian:1.2"
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 30.0, "CRPIX2": 20.0, "CDELT1": -1e-3, "CDELT2": 1e-3}
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><r dc:title="Quay" exif:PixelXDimension="64"/></x:xmpmeta>'
IPTC = b"\x1c\x02\x05\x00\x07Harbour"


def pages(name):
    return images.read(Path(name)).pages


def exif_block(entries, tail=b"", link=0):
    folder = b"".join(struct.pack("<HHII", *entry) for entry in entries)
    return b"Exif\0\0II*\0" + struct.pack("<IH", 8, len(entries)) + folder + struct.pack("<I", link) + tail


@pytest.mark.parametrize(("order", "kernel_order"), [("TOP-DOWN", "BOTTOM-UP"), ("BOTTOM-UP", None)])
@pytest.mark.parametrize("rows", [11, 12])
def test_fits_row_order(mptv, case, order, kernel_order, rows):
    image, kernel = np.float32(case.blurred), np.pad(case.kernel, [(rows - 11, 0), (0, 0)])
    fits.writeto("a.fits", image[::-1] if order == "BOTTOM-UP" else image, fits.Header({"ROWORDER": order}))
    if kernel_order:
        fits.writeto("k.fits", np.roll(kernel[::-1], rows - 11, 0), fits.Header({"ROWORDER": kernel_order}))
    else:
        tifffile.imwrite("k.tif", kernel)
    assert "warning" not in mptv("deblur a.fits -o b.tif --kernel", "k.fits" if kernel_order else "k.tif").err
    assert np.abs(tifffile.imread("b.tif") - deblur(image, case.kernel).image).mean() < 0.004


def test_floats_become_integers_on_one_scale(mptv):
    tifffile.imwrite("a.tif", np.float32([SOFT * peak for peak in (0.9, 1.9, 3, 40)]), photometric="minisblack")
    assert "multiplied by" in mptv(RUN, "a.tif", "--bit-depth", 16).err
    means = tifffile.imread("a_deblurred.tif").mean(axis=(1, 2))
    np.testing.assert_allclose(means / means[0], np.array([0.9, 1.9, 3, 40]) / 0.9, rtol=0.02)
    tifffile.imwrite("hdr.tif", np.float32(SOFT / SOFT.max() * 2.1))
    assert mptv(RUN, "hdr.tif", "-o", "x.png").status == 0 and pages("x.png")[0].max() > 50_000


def test_an_extra_sample_that_is_not_alpha_is_deblurred(mptv):
    data = np.dstack([BYTES, 255 - BYTES, BYTES[::-1], BYTES[:, ::-1]])
    tifffile.imwrite("a.tif", data, photometric="rgb", extrasamples=["unspecified"])
    assert mptv(RUN, "a.tif").status == 0
    with tifffile.TiffFile("a_deblurred.tif") as file:
        assert file.pages[0].extrasamples == (0,)
        assert (file.asarray()[..., 3] == deblur(data[..., 3], "gaussian:1.2").image).all()


def test_a_stack_with_one_directory():
    stack = np.stack([WORDS, WORDS[::-1], WORDS // 2, WORDS // 3, WORDS // 4])
    tifffile.imwrite("a.tif", stack, truncate=True)
    np.testing.assert_array_equal(pages("a.tif"), stack)


def test_imagejs_tables():
    tifffile.imwrite(
        "inverted.tif", WORDS, photometric="miniswhite", description="ImageJ=1.54f\nimages=1", metadata=None
    )
    np.testing.assert_array_equal(pages("inverted.tif"), [WORDS])
    ramp = np.outer([257, 128, 0], np.arange(256)).astype(np.uint16)
    palette = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16) * 257
    for name, table in (("ramp.tif", ramp), ("palette.tif", palette)):
        tifffile.imwrite(name, BYTES, imagej=True, colormap=table)
    np.testing.assert_array_equal(pages("ramp.tif"), [BYTES])
    np.testing.assert_array_equal(pages("palette.tif"), [Image.open("palette.tif").convert("RGB")])


def test_a_turned_cmyk_tiff():
    ink = np.dstack([BYTES, 255 - BYTES, BYTES[::-1], BYTES // 9])
    tifffile.imwrite("a.tif", ink, photometric="separated", extratags=[(274, "H", 1, 6, True)])
    upright = Image.frombytes("CMYK", (48, 64), np.rot90(ink, -1).tobytes()).convert("RGB")
    np.testing.assert_array_equal(pages("a.tif"), [upright])


def test_sequences_keep_their_depth():
    stack = np.stack([WORDS, WORDS[::-1]])
    Path("a.png").write_bytes(imagecodecs.apng_encode(stack, photometric="gray"))
    Path("a.pgm").write_bytes(b"".join(b"P5\n# frame\n64 48\n65535\n" + page.astype(">u2").tobytes() for page in stack))
    for name in ("a.png", "a.pgm"):
        np.testing.assert_array_equal(pages(name), stack, strict=True)


def test_the_name_picks_the_member_of_the_pnm_family(mptv):
    tifffile.imwrite("a.tif", np.float32(SOFT))
    assert mptv(RUN, "a.tif", "-o", "x.pfm").status == mptv(RUN, "a.tif", "-o", "y.ppm").status == 0
    assert (np.asarray(Image.open("x.pfm")) == deblur(np.float32(SOFT), "gaussian:1.2").image).all()
    assert Path("y.ppm").read_bytes().startswith(b"P6")


def test_octaves_text_format():
    matrix = "# name: {}\n# type: matrix\n# rows: 2\n# columns: 3\n 1 2 3\n 4 5 {}\n\n\n"
    Path("k.mat").write_text("# Created by Octave 8.4.0\n" + matrix.format("k", 6) + matrix.format("j", 7))
    assert kernels.read(Path("k.mat"), "j").tolist() == [[1, 2, 3], [4, 5, 7]]
    with pytest.raises(MptvError, match="2 kernels"):
        kernels.read(Path("k.mat"))


@pytest.mark.parametrize("output", ["b.jpg", "b.tif", "b.png"])
def test_xmp_iptc_and_accents(mptv, output):
    text = "© José".encode() + b"\0"
    exif = exif_block([(274, 3, 1, 6), (33432, 2, len(text), 38)], text)
    segment = b"Photoshop 3.0\x008BIM\x04\x04\0\0" + struct.pack(">I", len(IPTC)) + IPTC
    Image.fromarray(BYTES).save(
        "a.jpg", exif=exif, xmp=XMP, extra=b"\xff\xed" + struct.pack(">H", len(segment) + 2) + segment
    )
    told = mptv(RUN, "a.jpg", "-o", output, "--crop", "0,0,40,50").err
    with Image.open(output) as saved:
        assert saved.info["xmp"] == XMP.replace(b"64", b"40") and saved.getexif().get(274, 1) == 1
        assert "IPTC" in told if output == "b.png" else IptcImagePlugin.getiptcinfo(saved)[2, 5] == b"Harbour"
    assert text in Path(output).read_bytes()


@pytest.mark.parametrize("output", ["b.png", "b.tif"])
def test_an_odd_gps_tag_does_not_refuse_the_photo(mptv, output):
    gps = struct.pack("<HHHI4sI", 1, 5, 2, 2, b"0\0\0\0", 0)  # the altitude's reference as text, not as a byte
    Image.fromarray(BYTES).save("a.jpg", exif=exif_block([(274, 3, 1, 6), (34853, 4, 1, 38)], gps))
    assert mptv(RUN, "a.jpg", "-o", output).status == 0 and pages(output)[0].shape == (64, 48)


def test_a_crop_corrects_the_exif_and_blanks_the_thumbnail(mptv):
    second = struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 56, 514, 4, 1, 6, 0)
    Image.fromarray(BYTES).save("a.jpg", exif=exif_block([(256, 4, 1, 64)], second + b"SECRET", link=26))
    assert "thumbnail" in mptv(RUN, "a.jpg", "--crop", "1,2,30,20").err
    assert Image.open("a_deblurred.png").getexif()[256] == 30 and b"SECRET" not in Path("a_deblurred.png").read_bytes()


def test_what_cannot_be_kept_is_named(mptv):
    Image.fromarray(BYTES).save("hdr.jpg", xmp=b'<r hdrgm:Version="1.0"/>')
    assert "gain map" in mptv(RUN, "hdr.jpg").err and b"hdrgm" not in Path("hdr_deblurred.png").read_bytes()
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 100_000))
    Image.fromarray(BYTES).save("linear.png", pnginfo=chunks)
    assert "gamma" not in mptv(RUN, "linear.png", "-o", "b.tif").err and images.read(Path("b.tif")).icc
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 55_000))
    Image.fromarray(BYTES).save("odd.png", pnginfo=chunks)
    assert "gamma" in mptv(RUN, "odd.png", "-o", "c.tif").err


def test_the_pixel_size_reaches_a_png_and_a_micro_sign_is_read(mptv):
    tifffile.imwrite(
        "a.tif", WORDS, resolution=(8, 8), description="ImageJ=1.53\nunit=µm".encode("latin-1"), metadata=None
    )
    assert "ImageJ metadata" in mptv(RUN, "a.tif", "--scale", 2).err
    assert Image.open("a_deblurred.png").info["dpi"] == pytest.approx((16 * 25400, 16 * 25400))
    assert mptv(RUN, "a.tif", "-o", "b.tif").status == 0 and images.read(Path("b.tif")).voxel[1:] == (0.125, 0.125)


def test_geotiff_tags_follow_the_frame(mptv):
    tags = [(33550, "d", 3, (30.0, 30.0, 0.0), True), (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0), True)]
    tifffile.imwrite("a.tif", np.float32(SOFT), extratags=[*tags, (42113, "s", 0, "-9999", True)])
    assert mptv(RUN, "a.tif", "--crop", "10,4,30,20", "--scale", 2).status == 0
    with tifffile.TiffFile("a_deblurred.tif") as file:
        scale, (i, j, _, east, north, _), empty = (file.pages[0].tags[code].value for code in (33550, 33922, 42113))
    assert (scale[0], east - i * scale[0], north + j * scale[1], empty) == (15, 5e5 + 300, 4e6 - 120, "-9999")


def test_ome_sizes_follow_the_frame(mptv):
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("a.ome.tif", np.stack([WORDS, WORDS]), metadata=metadata)
    assert mptv(RUN, "a.ome.tif", "--crop", "1,2,30,20", "--scale", 2, "-o", "b.tif").status == 0
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].kind, file.series[0].shape) == ("ome", (2, 40, 60))
        assert 'PhysicalSizeX="0.1"' in file.ome_metadata and "GFP" in file.ome_metadata


def test_one_file_of_an_ome_set(mptv):
    planes = "".join(
        f'<TiffData FirstC="{c}" PlaneCount="1"><UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in (0, 1)
    )
    sizes = 'DimensionOrder="XYCZT" Type="uint16" SizeX="64" SizeY="48" SizeC="2" SizeZ="1" SizeT="1"'
    for c in (0, 1):
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{c}"><Image><Pixels {sizes}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(f"c{c}.ome.tif", WORDS // (1 + c), description=xml, metadata=None)
    assert "OME-XML" in mptv(RUN, "c1.ome.tif", "-o", "b.tif").err
    assert (tifffile.imread("b.tif") == deblur(WORDS // 2, "gaussian:1.2").image).all()


@pytest.mark.parametrize("scale", [1, 3])
def test_wcs_and_companions_follow_the_frame(mptv, scale):
    errors = fits.ImageHDU(np.float32(SOFT), name="ERR")
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.float32(SOFT), fits.Header(SKY), "SCI"), errors]).writeto(
        "a.fits"
    )
    assert mptv(RUN, "a.fits", "--crop", "10,4,30,20", "--scale", scale).status == 0
    with fits.open("a_deblurred.fits") as units:
        middle = scale // 2
        place = WCS(units["SCI"].header).pixel_to_world_values(5 * scale + middle, 7 * scale + middle)
        np.testing.assert_allclose(place, WCS(fits.Header(SKY)).pixel_to_world_values(15, 11), atol=1e-9)
        np.testing.assert_allclose(units["ERR"].data[::scale, ::scale] * scale**2, errors.data[4:24, 10:40], 1e-6)


def test_other_fits_units_are_copied_byte_for_byte(mptv):
    table = fits.BinTableHDU.from_columns([fits.Column("a", "PJ()", array=[np.arange(3), np.arange(5)])])
    others = [fits.ImageHDU(WORDS, name="WHT"), fits.CompImageHDU(np.float32(SOFT), name="VAR"), table]
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(np.float32(SOFT), name="SCI"), *others]).writeto(
        "a.fits", checksum=True
    )
    assert mptv(RUN, "a.fits").status == 0
    with fits.open("a.fits") as units:
        assert (
            Path("a_deblurred.fits").read_bytes().endswith(Path("a.fits").read_bytes()[units.fileinfo(2)["hdrLoc"] :])
        )


def test_a_folder_of_compressed_fits(mptv):
    Path("in").mkdir()
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(WORDS, fits.Header(SKY))]).writeto("in/a.fits.fz")
    fits.writeto(plain := io.BytesIO(), WORDS)
    Path("in/b.fits.gz").write_bytes(gzip.compress(plain.getvalue()))
    Path("in/notes.txt").touch()
    assert "passed over 1 file(s) of unknown type" in mptv(RUN, "in", "--output-dir", "out").err
    for name in "ab":
        assert (fits.getdata(f"out/{name}.fits") == deblur(WORDS, "gaussian:1.2").image).all()
    assert "--max-pixels" in mptv(RUN, "in/b.fits.gz", "--max-pixels", 100).err


def test_yaml_in_a_windows_code_page(mptv, files):
    Path("c.yaml").write_bytes("# réglage\nkernel: k.npy\noutput: süß.png\n".encode("cp1252"))
    assert "line 3 was read as Windows-1252" in mptv("deblur a.png --config c.yaml").err and Path("süß.png").exists()
