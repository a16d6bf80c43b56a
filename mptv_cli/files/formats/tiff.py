"""TIFF, with ImageJ and OME stacks."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import ExifTags, Image
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ...errors import MptvError
from ...image.picture import MAX_PAGES, Picture, Pixels, check_size, to_eight_bits
from . import calibration, pillow

PER_INCH = {2: 1.0, 3: 2.54}  # by resolution unit: inch, centimetre
TEXT_TAGS = (271, 272, 306, 315, 33432)  # make, model, date, artist, copyright
EXIF_FOLDERS = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")  # rewritten from the data
CLASSIC_BYTES = 2**32 - 2**25  # beyond this a file must be a BigTIFF


def read(path: Path, max_pixels: int) -> Picture:
    """Every full-size page; thumbnails and pyramid levels are passed over."""
    picture = Picture([])
    with tifffile.TiffFile(path) as file:
        check_size((len(file.pages), 1, 1), MAX_PAGES)
        pages: list[Any] = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not page.is_reduced and not page.is_mask]
        first = pages[0] if pages else file.pages.first
        pages, series = pages or [first], file.series[0]
        check_size((sum(page.size // page.samplesperpixel for page in pages),), max_pixels)
        _check_whole(file, pages)
        count = series.size // first.size
        if file.is_imagej and count > len(pages):  # a large ImageJ stack describes its first page only
            check_size((count, first.imagelength, first.imagewidth), max_pixels)
            raw = [(first, data) for data in series.asarray().reshape(-1, *first.shape)]
        else:
            raw = [(page, None) for page in pages]
        _take_metadata(file, first, picture)
        for page, data in raw:
            turned = Picture(_decode(path, page, data, picture), dpi=picture.dpi)
            turned.turn_upright(page.tags.valueof(274) if _native_colour(page) else 1)
            picture.pages += turned.pages
        picture.dpi = turned.dpi
        leading = [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if axis not in "YXS"]
        if math.prod(n for _, n in leading) == len(picture.pages):
            picture.stack = tuple(n for _, n in leading)
            picture.stack_axes = "".join(axis if axis in "TZC" else "Q" for axis, _ in leading)
    picture.notes = list(dict.fromkeys(picture.notes))
    return picture


def write(picture: Picture, path: Path, kind: str) -> list[str]:
    """Write pages of any type."""
    first, native = picture.pages[0], picture.native
    exif = Image.Exif()
    exif.load(picture.exif or b"")
    rich = any(folder in exif for folder in EXIF_FOLDERS)
    if rich and len(picture.pages) == 1 and (first.dtype == np.uint8 or (first.dtype == np.uint16 and first.ndim == 2)):
        return _write_with_exif(picture, _portable(exif), path)
    notices = ["of the EXIF, this kind of TIFF keeps only the camera, date, artist and copyright"] if rich else []
    texts = [(tag, "s", 0, str(exif[tag]).encode(), True) for tag in TEXT_TAGS if tag in exif]
    options: dict[str, Any] = {"iccprofile": picture.icc, "extratags": texts}
    if resolution := (picture.dpi, 2) if picture.dpi and "imagej" not in native else native.get("resolution"):
        options["resolution"], options["resolutionunit"] = resolution
    description = native.get("description", "").encode() or None
    imagej = (
        "imagej" in native and "Q" not in picture.axes and first.dtype.name in ("uint8", "uint16", "int16", "float32")
    )
    big = sum(page.nbytes for page in picture.pages) > CLASSIC_BYTES
    with tifffile.TiffWriter(path, bigtiff=big and not imagej, imagej=imagej, ome=False) as file:
        if imagej:
            metadata = {**native["imagej"], "axes": picture.axes}
            file.write(picture.as_array(), **_layout(first), **options, metadata=metadata)
        elif len({(page.shape, page.dtype) for page in picture.pages}) == 1:
            if native.get("ome") and description:
                description = _ome_type(description, first.dtype)
            shaped: dict[str, Any] | None = None if description else {}
            file.write(picture.as_array(), **_layout(first), **options, description=description, metadata=shaped)
        else:
            for page in picture.pages:
                file.write(page, **_layout(page), **options, metadata=None)
    return notices


def _check_whole(file: tifffile.TiffFile, pages: list[Any]) -> None:
    """tifffile reads what there is of a cut-off file, which would silently drop pages."""
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset or 0)
    more = any(handle.read(layout.offsetsize))
    ends = (
        start + count for page in pages for start, count in zip(page.dataoffsets, page.databytecounts, strict=False)
    )
    if more or max(ends) > handle.size:
        raise MptvError("this TIFF file is cut off; copy or save it again")


def _native_colour(page: Any) -> bool:
    """Does tifffile give grey, RGB or palette samples? Pillow converts the rest, and turns them upright itself."""
    plain = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
    return page.photometric in plain or (page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG)


def _decode(path: Path, page: Any, data: Pixels | None, picture: Picture) -> list[Pixels]:
    """The pages that one TIFF page holds: several if its samples are separate grey planes."""
    if not _native_colour(page):
        if page.bitspersample > 8:
            raise MptvError("CMYK, Lab and YCbCr are read at 8 bits only; save it as RGB")
        with Image.open(path) as image:
            image.seek(page.index)
            return [pillow.as_pixels(image, picture)]
    planes, depth, height, width, samples = page.shaped
    data = (page.asarray() if data is None else data).reshape(page.shaped)
    data = np.moveaxis(data, 0, -1).reshape(depth, height, width, planes * samples)
    colours = 3 if page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) else 1
    extras = list(page.extrasamples)
    if page.photometric == PHOTOMETRIC.PALETTE and not page.parent.is_imagej:  # ImageJ's is a mere display table
        data, colours = _look_up(data, page.colormap), 3
    elif data.dtype.kind in "bu" and page.bitspersample < 8:
        data = to_eight_bits(data, 2**page.bitspersample - 1)
    elif page.bitspersample % 8:
        picture.notes.append(f"its {page.bitspersample}-bit values are kept as they are, in a wider sample")
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        white = 1 if data.dtype.kind == "f" else -1 if data.dtype.kind == "i" else 2 ** max(page.bitspersample, 8) - 1
        data[..., 0] = white - data[..., 0]
    if extras[:1] == [EXTRASAMPLE.ASSOCALPHA]:
        _unpremultiply(data[..., :colours], data[..., colours : colours + 1])
    has_alpha = data.shape[-1] == colours + 1 and (colours == 3 or any(extras))
    if data.shape[-1] == 1 or not (data.shape[-1] == colours or has_alpha):
        return list(np.moveaxis(data, -1, 1).reshape(-1, height, width))
    return list(data)


def _look_up(data: Pixels, colormap: Pixels) -> Pixels:
    """Palette colours at 8 bits. Tables are 16-bit by the standard, though some writers fill them with 8."""
    table = (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8)
    return np.concatenate([table.T[data[..., 0].astype(np.intp)], data[..., 1:].astype(np.uint8)], axis=-1)


def _unpremultiply(colour: Pixels, alpha: Pixels) -> None:
    full = 1 if colour.dtype.kind == "f" else np.iinfo(colour.dtype).max
    straight = colour * (np.float32(full) / np.where(alpha > 0, alpha, full))
    colour[:] = straight if colour.dtype.kind == "f" else np.minimum(np.rint(straight), full)


def _take_metadata(file: tifffile.TiffFile, page: Any, picture: Picture) -> None:
    picture.icc, picture.voxel = page.iccprofile, calibration.voxel(file, page)
    if 282 in page.tags and min(page.resolution) > 0:
        picture.native["resolution"] = page.resolution, page.resolutionunit
        if factor := PER_INCH.get(page.resolutionunit):
            picture.dpi = page.resolution[0] * factor, page.resolution[1] * factor
    if page.description and not page.is_shaped:
        picture.native |= {"description": page.description, "ome": file.is_ome}
    if file.is_imagej:
        picture.native["imagej"] = {k: v for k, v in (file.imagej_metadata or {}).items() if k not in IMAGEJ_LAYOUT}
    if any(tag in page.tags for tag in (*TEXT_TAGS, *EXIF_FOLDERS)):
        picture.exif = _exif(file)


def _exif(file: tifffile.TiffFile) -> bytes:
    source = Image.Exif()
    with Path(file.filehandle.path).open("rb") as stream:
        source.bigtiff, source.endian = file.is_bigtiff, file.byteorder
        source.load_from_fp(stream, file.pages.first.offset)
        return _portable(source).tobytes()


def _portable(exif: Image.Exif) -> Image.Exif:
    """The tags that describe the photograph, without those that describe one file's layout."""
    kept = Image.Exif()
    kept.update({tag: exif[tag] for tag in TEXT_TAGS if tag in exif})
    for folder in filter(exif.__contains__, EXIF_FOLDERS):
        # The interoperability folder is an offset into the old file.
        kept[folder] = {tag: value for tag, value in exif.get_ifd(folder).items() if tag != ExifTags.IFD.Interop}
    return kept


def _write_with_exif(picture: Picture, exif: Image.Exif, path: Path) -> list[str]:
    """tifffile cannot write EXIF's own folders; Pillow can, for the kinds of image that it holds."""
    extras = {"icc_profile": picture.icc, "dpi": picture.dpi, "description": picture.native.get("description")}
    buffer = io.BytesIO()
    Image.fromarray(picture.pages[0]).save(
        buffer, "TIFF", exif=exif.tobytes(), **{k: v for k, v in extras.items() if v}
    )
    path.write_bytes(buffer.getbuffer())
    return []


def _layout(page: Pixels) -> dict[str, Any]:
    channels = np.atleast_3d(page).shape[2]
    layout: dict[str, Any] = {"photometric": "rgb" if channels > 2 else "minisblack"}
    if channels > 1:
        layout["planarconfig"] = "contig"
    return layout | ({} if channels % 2 else {"extrasamples": ["unassalpha"]})


def _ome_type(xml: bytes, dtype: np.dtype[Any]) -> bytes:
    """OME-XML that describes the new file: its sample type, and its planes in this file whatever its name."""
    name = {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name).encode()
    xml = re.sub(rb'(<(?:\w+:)?Pixels\b[^>]*?\sType=")[^"]*', rb"\g<1>" + name, xml)
    return re.sub(rb"<(?:\w+:)?UUID\b[^>]*?(/>|>[^<]*</(?:\w+:)?UUID>)", b"", xml)
