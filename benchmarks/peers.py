"""Other libraries' deconvolution, each given the best border handling that it allows."""

import numpy as np

# A whole process that does the same job as `mptv deblur`: python -c RL_SCRIPT image kernel output
RL_SCRIPT = """
import sys, imageio.v3 as iio, numpy as np
from skimage.restoration import richardson_lucy
image, kernel = iio.imread(sys.argv[1]) / 255, np.load(sys.argv[2])
planes = [richardson_lucy(plane, kernel) for plane in np.moveaxis(np.atleast_3d(image), 2, 0)]
iio.imwrite(sys.argv[3], np.rint(255 * np.dstack(planes).squeeze().clip(0, 1)).astype(np.uint8))
"""


def diplib_rl(blurred, kernel):
    import diplib

    return np.asarray(diplib.RichardsonLucy(diplib.Image(blurred), diplib.Image(kernel)))


def skimage_volume(counts, psf, iterations):
    from skimage.restoration import richardson_lucy

    margins = [(n // 2, n // 2) for n in psf.shape]
    result = richardson_lucy(np.pad(counts.clip(0), margins, "symmetric"), psf, iterations, clip=False)
    return result[tuple(slice(n, -n) for n, _ in margins)]


def diplib_volume(counts, psf, iterations):
    import diplib

    return np.asarray(diplib.RichardsonLucy(diplib.Image(counts.clip(0)), diplib.Image(psf), 0.0, iterations))


def sporco_tv(blurred, kernel, weight, iterations):
    from sporco.admm.tvl2 import TVL2Deconv

    margin = max(kernel.shape)
    padded = np.pad(blurred, margin, "linear_ramp", end_values=blurred.mean()).astype(np.float32)
    options = TVL2Deconv.Options({"MaxMainIter": iterations, "RelStopTol": 0, "FastSolve": True})
    result = TVL2Deconv(kernel.astype(np.float32), padded, weight, options).solve()
    return np.roll(result, np.array(kernel.shape) // 2, (0, 1))[margin:-margin, margin:-margin]


def pylops_tv(blurred, kernel, weight, iterations):
    import pylops

    margin = max(kernel.shape) // 2
    start = np.pad(blurred, margin, "edge")
    blur = pylops.signalprocessing.Convolve2D(start.shape, kernel, offset=[n // 2 for n in kernel.shape])
    seen = pylops.Pad(blurred.shape, [(margin, margin)] * 2).H @ blur
    slopes = [pylops.FirstDerivative(start.shape, axis=axis, kind="forward") for axis in (0, 1)]
    penalty = 20 * weight  # PyLops uses its one number as both the threshold and the weight of the split
    result = pylops.optimization.sparsity.splitbregman(
        seen,
        blurred.ravel(),
        slopes,
        x0=start.ravel(),
        niter_outer=iterations,
        niter_inner=1,
        mu=0.05 / penalty,
        epsRL1s=[0.05] * 2,
        iter_lim=5,
    )[0]
    return result.reshape(start.shape)[margin:-margin, margin:-margin]
