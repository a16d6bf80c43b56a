"""The sizes of the blocks and vectors on which the compiled loops work, and the blocks' transform."""

from __future__ import annotations

import numpy as np

SIZE = 8  # pixels along each side of a block
AREA = SIZE * SIZE
_N = np.arange(SIZE)
# The matrix of the orthonormal DCT-II, (frequencies, samples).
DCT = (np.cos(np.pi * np.outer(_N, _N + 0.5) / SIZE) * np.sqrt(np.where(_N, 2, 1) / SIZE)[:, None]).astype(np.float32)

LANES = 8  # complex numbers in one of the FFT's vectors
WIDTH = 2 * LANES  # floats in such a vector, and blocks that are compared at once
