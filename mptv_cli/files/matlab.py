"""Kernels in MATLAB files, old and new, and in Octave's."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MptvError
from ..image.picture import Pixels, check_size
from .text import MAX_BYTES, read_text

MOST_DEPTH = 4  # of nested cells and structs


def read(path: Path, key: str | None, max_pixels: int) -> Pixels:
    """The array that `key` names or numbers (from 1); with no key, the only one there is."""
    with path.open("rb") as file:
        start = file.read(16)
    found = dict((_octave if start.startswith(b"#") else _hdf5 if b"7.3" in start else _classic)(path, max_pixels))
    found = {name: array for name, array in found.items() if array.ndim in (2, 3) and array.size > 1}
    if not found:
        raise MptvError("it holds no matrix of numbers; save the kernel as one")
    numbered = {str(number): array for number, array in enumerate(found.values(), 1)}
    chosen = numbered | found
    if key in chosen or (key is None and len(found) == 1):
        return chosen[key or "1"]
    names = ", ".join(list(found)[:12])
    problem = f"it holds {len(found)} kernels" if key is None else f"it holds no kernel {key!r}"
    raise MptvError(f"{problem}; pick one with --kernel-key, by number (1 to {len(found)}) or by name ({names})")


def _classic(path: Path, max_pixels: int) -> Iterator[tuple[str, Pixels]]:
    from scipy import io, sparse

    def walk(name: str, value: Any, depth: int) -> Iterator[tuple[str, Pixels]]:
        if sparse.issparse(value):
            check_size(value.shape, max_pixels)
            value = value.toarray()
        if not isinstance(value, np.ndarray) or depth > MOST_DEPTH:
            return
        if value.dtype.kind in "buif":
            yield name, value
        elif value.dtype.kind in "OV":
            for number, item in enumerate(value.ravel("F"), 1):
                for field in value.dtype.names or ():
                    yield from walk(
                        f"{name}({number}).{field}" if value.size > 1 else f"{name}.{field}", item[field], depth + 1
                    )
                yield from walk(f"{name}{{{number}}}", item, depth + 1)

    check_size((sum(math.prod(shape) for _, shape, _ in io.whosmat(path)),), max_pixels)
    for name, value in io.loadmat(path).items():
        yield from walk(name, value, 0)


def _octave(path: Path, max_pixels: int) -> Iterator[tuple[str, Pixels]]:
    """Octave's own text format. A matrix is written row by row, and an array of more axes columns first."""
    for number, block in enumerate(re.split(r"(?m)^# name: ", read_text(path, MAX_BYTES, "replace"))[1:], 1):
        name, *lines = block.splitlines()
        fields = dict(line[2:].strip().partition(": ")[::2] for line in lines if line.startswith("# "))
        if not re.fullmatch(r"(global )?(float |bool |u?int\d+ )?matrix", fields.get("type", "")):
            continue
        words = [word for line in lines if not line.startswith("#") for word in line.split()]
        axes = int(fields.get("ndims", 0))
        shape = tuple(map(int, words[:axes] or (fields["rows"], fields["columns"])))
        check_size(shape, max_pixels)
        values = np.array(words[axes:], float).reshape(shape, order="F" if axes else "C")
        yield f"cell{number}" if name.startswith("<") else name.strip(), values


def _hdf5(path: Path, max_pixels: int) -> Iterator[tuple[str, Pixels]]:
    import h5py

    def walk(name: str, node: Any, depth: int) -> Iterator[tuple[str, Pixels]]:
        if depth > MOST_DEPTH:
            return
        if isinstance(node, h5py.Group):
            for field in node:
                if not field.startswith("#") and isinstance(node.get(field, getlink=True), h5py.HardLink):
                    yield from walk(f"{name}.{field}".lstrip("."), node[field], depth + 1)
            return
        check_size((node.size,), max_pixels)
        if h5py.check_ref_dtype(node.dtype):
            for number, reference in enumerate(node[()].ravel(), 1):
                yield from walk(f"{name}{{{number}}}", node.file[reference], depth + 1)
        elif node.dtype.kind in "buif" and node.attrs.get("MATLAB_class") != b"char":
            yield name, node[()].T  # MATLAB stores columns first

    with h5py.File(path, "r") as file:
        yield from walk("", file, 0)
