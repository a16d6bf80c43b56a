"""The small convolutional network behind the blur map, the judge and the kernel check, run with NumPy alone.

The three have the same layers but their own weights. Each predicts a few numbers for every cell of 16 × 16 pixels.
The filters that prepare their input channels are here too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...system.pairs import each

Planes = NDArray[np.float32]  # (..., rows, columns)

WEIGHTS = Path(__file__).with_name("weights")
# Each layer's filter side, stride and output channels. A layer of stride 1 is residual: its input is added to it.
LAYERS = ((4, 2, 16), (4, 2, 40), (3, 1, 40), (4, 2, 64), (3, 1, 64), (4, 2, 96), (3, 1, 96), (3, 1, 96))
CELL = 16  # pixels; the side of a cell, which is the product of the strides
TILE = 640  # pixels; the side of the tiles in which a large picture is run
TILE_MARGIN = 64  # pixels that are added around a tile, so that the cells at its border have their surroundings
MAX_BAND_SIZE = 2**17  # numbers in one matrix product of `convolve`; more would not fit in the processor's cache
RMS_BLOCK = 8  # pixels; the side of the blocks over which `local_rms` averages
LEVEL = 1 / 255  # one grey level, with white at 1; the networks were trained on 8-bit pictures


@cache
def load(name: str) -> dict[str, Planes]:
    """Read the arrays of a trained network from `weights/NAME.npz`."""
    with np.load(WEIGHTS / f"{name}.npz") as stored:
        return {key: stored[key].astype(np.float32) for key in stored.files}


def run(weights: dict[str, Planes], inputs: Planes) -> Planes:
    """Run the network on one tile.

    Args:
        weights: The arrays that `load` returns.
        inputs: (channels, rows, columns). The sides are whole numbers of cells.

    Returns:
        (outputs, cell rows, cell columns).
    """
    x = np.moveaxis(inputs, 0, 2)
    for number in range(len(LAYERS)):
        x = layer(weights, number, x)
    return np.moveaxis(x @ weights["head"].T + weights["head_bias"], 2, 0)


def layer(weights: dict[str, Planes], number: int, x: Planes) -> Planes:
    """Apply the layer with this index in `LAYERS`, and its activation, to an array of (rows, columns, channels)."""
    taps, stride, _ = LAYERS[number]
    filters = weights[f"filters{number}"].T.reshape(taps, taps, x.shape[2], -1)
    y = convolve(x, filters, weights[f"bias{number}"], stride)
    np.maximum(y, 0, out=y)
    return y + x if stride == 1 else y


def convolve(x: Planes, filters: Planes, bias: Planes, stride: int = 1) -> Planes:
    """Apply one convolutional layer, with zero padding and no activation.

    Args:
        x: (rows, columns, channels).
        filters: (taps, taps, channels, outputs). The taps are odd for a stride of 1, and even for a stride of 2.
        bias: (outputs,).
        stride: 1, or 2 if the rows and columns are even.

    Returns:
        (rows / stride, columns / stride, outputs).
    """
    taps, matrix = len(filters), np.ascontiguousarray(filters).reshape(-1, filters.shape[3])
    (rows, columns, channels), margin = x.shape, (taps - 1) // 2
    padded = np.zeros((rows + 2 * margin, columns + 2 * margin, channels), np.float32)
    padded[margin : margin + rows, margin : margin + columns] = x
    windows = sliding_window_view(padded, (taps, taps), (0, 1))[::stride, ::stride].transpose(0, 1, 3, 4, 2)
    out = np.empty((*windows.shape[:2], len(bias)), np.float32)
    band_rows = max(1, MAX_BAND_SIZE // windows[0].size)

    def fill(top: int) -> None:
        band = np.s_[top : top + band_rows]
        np.matmul(windows[band].reshape(-1, len(matrix)), matrix, out=out[band].reshape(-1, len(bias)))

    each(fill, range(0, len(out), band_rows))
    out += bias
    return out


def scan(name: str, inputs: Callable[..., Planes], *planes: NDArray[np.uint8]) -> Planes:
    """Run a network over a picture of any size, tile by tile.

    Args:
        name: "blur_map", "judge" or "kernel_check".
        inputs: Computes the network's input channels from a tile of each plane, scaled to run from 0 to 1.
        *planes: 8-bit planes of one size, (rows, columns).

    Returns:
        (outputs, cell rows, cell columns).
    """

    def spans(length: int) -> Iterator[tuple[slice, slice]]:
        """Yield, for each tile along an axis, the pixels to read and which of the resulting cells to keep."""
        for start in range(0, length, TILE):
            margin = min(start, TILE_MARGIN)
            yield slice(start - margin, start + TILE + TILE_MARGIN), slice(margin // CELL, (margin + TILE) // CELL)

    def run_tile(down: tuple[slice, slice], across: tuple[slice, slice]) -> Planes:
        (pixel_rows, cell_rows), (pixel_columns, cell_columns) = down, across
        tiles = (padded_to_cells(plane[pixel_rows, pixel_columns]) * np.float32(LEVEL) for plane in planes)
        return run(load(name), inputs(*tiles))[:, cell_rows, cell_columns]

    rows, columns = planes[0].shape
    return np.block([[run_tile(down, across) for across in spans(columns)] for down in spans(rows)])


def padded_to_cells(plane: NDArray) -> Planes:
    """Return a plane as floats, extended by mirroring at the bottom and right to a whole number of cells."""
    return np.pad(plane, [(0, -n % CELL) for n in plane.shape], "symmetric").astype(np.float32)


def block_means(planes: Planes, side: int) -> Planes:
    """Average over square blocks.

    Args:
        planes: (..., rows, columns).
        side: The side of a block in pixels, which must divide the rows and the columns.

    Returns:
        (..., rows / side, columns / side).
    """
    rows = planes.reshape(*planes.shape[:-2], -1, side, planes.shape[-1]).sum(axis=-2)
    return rows.reshape(*rows.shape[:-1], -1, side) @ np.full(side, side**-2, np.float32)


def binomial(planes: Planes) -> Planes:
    """Smooth (..., rows, columns) with the filter [1, 2, 1] / 4 along both axes, repeating the border pixels."""
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(1, 1)] * 2, "edge")
    rows = padded[..., :-2, :] + padded[..., 2:, :] + 2 * padded[..., 1:-1, :]
    return (rows[..., :-2] + rows[..., 2:] + 2 * rows[..., 1:-1]) / 16


def local_rms(planes: Planes) -> Planes:
    """Return, for each pixel, the root mean square over a neighbourhood about twenty pixels wide."""
    block_rms = np.sqrt(binomial(block_means(planes * planes, RMS_BLOCK)))
    return block_rms.repeat(RMS_BLOCK, -2).repeat(RMS_BLOCK, -1)


def detail(planes: Planes) -> Planes:
    """Return the finest detail: the planes minus their `binomial` smoothing."""
    return planes - binomial(planes)
