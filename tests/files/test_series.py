"""Files that hold several images: scenes, series and stage positions."""

import json
import struct
from pathlib import Path
from types import SimpleNamespace

import nd2
import numpy as np
import pytest
import tifffile
from pylibCZIrw import czi

from mptv_cli import deblur
from mptv_cli.batch.plan import series
from mptv_cli.files import images
from mptv_cli.psf.models.shapes import kernel_of

PLANES = np.random.default_rng(0).integers(100, 4000, (3, 2, 21, 26), np.uint16)  # (images, depths, rows, columns)
QUICK = "--kernel gaussian:0.6 --method tv --lambda 1e-4 --max-inner 2"


def zeiss(first_depth=0):
    with czi.create_czi("x.czi") as file:
        for scene, z in np.ndindex(3, 2):
            file.write(PLANES[scene, z, ..., None], (100 * scene, 0), {"Z": first_depth + z}, scene=scene)
    return Path("x.czi")


def leica(arrays=PLANES, axes="ZYX"):
    elements, blocks = "", b""
    for number, array in enumerate(arrays):
        dimensions = "".join(
            f'<DimensionDescription DimID="{"XYZ......M".index(axis) + 1}" NumberOfElements="{n}" Origin="0" Unit="m" '
            f'Length="{(n - 1) * (3e-7 if axis == "Z" else 1e-7)}" BytesInc="{stride}" BitInc="0"/>'
            for axis, n, stride in zip(axes, array.shape, array.strides, strict=True)
        )
        channel = 'DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" Unit="" LUTName="Gray" '
        channel += 'IsLUTInverted="0" BytesInc="0" BitInc="0" NameOfMeasuredQuantity=""'
        elements += (
            f'<Element Name="Series{number + 1}"><Data><Image><ImageDescription><Channels>'
            f"<ChannelDescription {channel}/></Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
            f'</Image></Data><Memory Size="{array.nbytes}" MemoryBlockID="Block{number}"/></Element>'
        )
        name = f"Block{number}".encode("utf-16-le")
        blocks += struct.pack("<IIBQBI", 0x70, 14 + len(name), 0x2A, array.nbytes, 0x2A, len(name) // 2)
        blocks += name + array.tobytes()
    xml = f'<LMSDataContainerHeader Version="2"><Element Name="x"><Children>{elements}</Children></Element>'
    text = (xml + "</LMSDataContainerHeader>").encode("utf-16-le")
    Path("x.lif").write_bytes(struct.pack("<IIBI", 0x70, len(text) + 5, 0x2A, len(text) // 2) + text + blocks)
    return Path("x.lif")


def ome():
    with tifffile.TiffWriter("x.tif", ome=True) as file:
        for number, stack in enumerate(PLANES, 1):
            file.write(stack, metadata={"axes": "ZYX", "PhysicalSizeX": 0.1 * number, "PhysicalSizeY": 0.1 * number})
    return Path("x.tif")


def nikon(monkeypatch, array, axes):
    """No library writes ND2, so this stands in for the reader, with the samples in the order that it gives them."""

    class File:
        sizes, experiment, is_rgb, is_legacy = dict(zip(axes, array.shape, strict=True)), (), "S" in axes, False
        metadata = SimpleNamespace(channels=None)
        __enter__, __exit__ = (lambda self: self), (lambda *_: None)

        def read_frame(self, index):
            return array.reshape(-1, *array.shape[axes.index("Y") :])[index]

    monkeypatch.setattr(nd2, "ND2File", lambda path: File())
    Path("x.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(50))
    return Path("x.nd2")


@pytest.mark.parametrize("save", [zeiss, lambda: zeiss(first_depth=5), leica, ome])
def test_every_image_is_read(save):
    path = save()
    assert len(images.series_in(path)) == 3
    for number, stack in enumerate(PLANES, 1):
        picture = images.read(path, series=number)
        assert picture.axes == "ZYX" and (picture.as_array() == stack).all()


def test_positions_are_no_depths_and_nikons_colours_are_turned(monkeypatch):
    picture = images.read(nikon(monkeypatch, PLANES.swapaxes(0, 1), "TPYX"), series=3)
    assert picture.axes == "TYX" and (picture.as_array() == PLANES[2]).all()
    blue_first = np.uint8([[[1, 2, 200]]]).repeat(4, 0).repeat(5, 1)
    assert images.read(nikon(monkeypatch, blue_first, "YXS")).pages[0][0, 0].tolist() == [200, 2, 1]


def test_each_gets_an_output_a_row_and_a_record(mptv):
    ome()
    assert mptv(f"deblur x.tif {QUICK} --quiet --summary s.json").status == 0
    outputs = [row["output"] for row in json.loads(Path("s.json").read_text())]
    assert outputs == ["x_deblurred.tif", "x_s2_deblurred.tif", "x_s3_deblurred.tif"]
    expected = deblur(PLANES[2], "gaussian:0.6", axes="ZYX", method="tv", lambda_=1e-4, max_inner=2).image
    assert (tifffile.imread(outputs[2]) == expected).all()
    assert images.read(Path(outputs[2])).voxel[2] == pytest.approx(0.3)
    Path(outputs[1]).unlink()
    assert "1 done, 2 up-to-date" in mptv(f"deblur . {QUICK}").err


def test_some_can_be_picked(mptv):
    leica()
    assert mptv(f"deblur x.lif {QUICK} --series Series2,3 --output-dir out").status == 0
    assert sorted(path.name for path in Path("out").glob("*.tif")) == ["x_s2.tif", "x_s3.tif"]
    assert "image 2 of 3, Series2" in mptv(f"deblur x.lif {QUICK} --series 2 -o one.tif").err
    assert "image 3 of 3" in mptv(f"deblur x.lif {QUICK} --series 3 -o one.tif").err
    refused = mptv(f"deblur x.lif {QUICK} --series 7")
    assert refused.status == 1 and "x.lif: it holds 3 image(s) (Series1, " in refused.err
    assert series.picked("2-9,1", ["a", "b", "c"]) == [1, 2, 3]


@pytest.mark.parametrize(("save", "done"), [(leica, "2 done, 1 up-to-date"), (ome, "is up to date")])
def test_what_a_release_finished_stays_valid(mptv, save, done):
    """It did the first image of a LIF, and all pages of a TIFF; its records do not say which."""
    path = save()
    mptv(f"deblur {path} {QUICK} --series 1")
    record = json.loads((place := Path(".mptv/x_deblurred.json")).read_text())
    del record["series"]
    place.write_text(json.dumps(record))
    assert done in mptv(f"deblur {path} {QUICK}").err


def test_xz_scans(mptv):
    assert images.read(leica([np.ascontiguousarray(PLANES[0].swapaxes(0, 1))], "YZX")).axes == "ZYX"
    from mptv_cli.restore.layout import arrange
    from mptv_cli.settings import Settings

    kernel = arrange(images.read(leica(PLANES[:1, 0], "ZX")), "widefield:1.2,520", Settings()).kernels[0]
    volume = kernel_of("widefield:1.2,520", (0.3, 0.1, 0.1), 21)
    along = volume[:, volume.shape[1] // 2, volume.shape[2] // 2]
    assert kernel[:, kernel.shape[1] // 2] / kernel.max() == pytest.approx(along / along.max())


@pytest.mark.parametrize("save", [ome, leica])
@pytest.mark.parametrize("name", ["out.ome.tif", "out.tif"])
def test_a_named_tiff_holds_every_image_as_ome(mptv, save, name):
    path = save()
    assert mptv(f"deblur {path} {QUICK} -o {name}").status == 0
    with tifffile.TiffFile(name) as file:
        assert file.is_ome and [each.axes for each in file.series] == ["ZYX"] * 3
        third = file.series[2].asarray()
    sibling = Path(name.replace(".tif", "_s3.tif"))
    np.testing.assert_array_equal(third, tifffile.imread(sibling))
    assert images.read(Path(name), series=3).voxel == pytest.approx(images.read(path, series=3).voxel)
    with tifffile.TiffFile(sibling) as file:
        assert file.is_ome == (save is ome or ".ome" in name)
    assert "3 up-to-date" in mptv(f"deblur {path} {QUICK} -o {name}").err
    mptv(f"deblur {path} {QUICK} -o {name} --series 1")
    assert len(images.series_in(Path(name))) == 1


def test_a_named_tiff_is_whole_even_if_a_sibling_cannot_be_written(mptv):
    Path("out_s2.tif").write_text("mine")
    assert mptv(f"deblur {ome()} {QUICK} -o out.tif").status == 1
    expected = deblur(PLANES[1], "gaussian:0.6", axes="ZYX", method="tv", lambda_=1e-4, max_inner=2).image
    np.testing.assert_array_equal(tifffile.imread("out.tif", series=1), expected)


def test_each_image_is_a_burst_of_its_own(mptv):
    ome()
    assert "3 done" in mptv(f"deblur x.tif {QUICK} --burst").err
    assert "image 2 of 3" in mptv(f"deblur x.tif {QUICK} --burst --series 2 -o two.png").err
    assert Path("two.png").read_bytes() == Path("x_s2_deblurred.png").read_bytes()


def test_a_number_beyond_the_images_may_be_a_name():
    assert series.picked("1042", ["1041", "1042"]) == [2] and series.picked("1", ["2", "1"]) == [1]


def test_a_mosaic_is_limited_by_one_tile():
    path = leica(PLANES[:1], "MYX")
    np.testing.assert_array_equal(images.read(path, PLANES[0, 1].size, series=2).pages[0], PLANES[0, 1])
