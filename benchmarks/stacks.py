"""Stacks against the best of Richardson-Lucy, and under a PSF that is too wide."""

import numpy as np
from scipy import fft

from fitting.camera import microscope
from mptv_cli import deblur
from mptv_cli.psf.kernels import rebinned

from . import scenes
from .table import Table

PHOTONS = (1, 3, 10, 100, 1000, 10_000)
KINDS = ("widefield", "confocal", "sheet")
STEPS = 200


def best_richardson_lucy(stack):
    """The best step, chosen with the truth, on a grid that reaches beyond the stack and given the camera's offset."""
    shape = [
        fft.next_fast_len(n + k - 1, real=True) for n, k in zip(stack.image.shape, stack.kernel.shape, strict=True)
    ]
    transfer, seen = fft.rfftn(np.float32(stack.kernel), shape), np.zeros(shape, np.float32)
    recorded = tuple(slice(k - 1, k - 1 + n) for n, k in zip(stack.image.shape, stack.kernel.shape, strict=True))
    inside = tuple(slice(k // 2, k // 2 + n) for n, k in zip(stack.image.shape, stack.kernel.shape, strict=True))

    def back(values):
        seen[recorded] = values
        return fft.irfftn(fft.rfftn(seen) * transfer.conj(), shape).clip(0) + 1e-3

    counts, best = (stack.image - stack.offset).clip(0), -np.inf
    weight, x = back(1), np.full(shape, counts.mean(), np.float32)
    for _ in range(STEPS):
        x *= back(counts / fft.irfftn(fft.rfftn(x) * transfer, shape)[recorded].clip(1e-4)) / weight
        score = stack.psnr(x[inside] + stack.offset)
        if score < best - 0.3:
            break
        best = max(best, score)
    return best


def ours(stack, kernel):
    result = deblur(stack.image, kernel, axes="ZYX", voxel=stack.voxel)
    return stack.psnr(result.image), bool(result.warnings)


def scores(photons, kind):
    """The input's PSNR and Richardson-Lucy's; then ours and its warning, with the true PSF and with a wide one."""
    stack = microscope.record([scenes.FIRST, photons, KINDS.index(kind)], photons=photons, kind=kind)
    true, wide = (ours(stack, kernel) for kernel in (stack.kernel, rebinned(stack.kernel, [1.5] * 3)))
    return [stack.psnr(stack.image), best_richardson_lucy(stack), *true, *wide]


def measure(options):
    rows = []
    for photons in PHOTONS:
        before, theirs, after, warned, wide, told = np.transpose(
            options.pool.starmap(scores, [(photons, kind) for kind in KINDS])
        )
        harmed = f"{np.sum(wide < before)}, {np.sum((wide < before) & (told == 0))}"
        rows.append(
            [f"{photons:,}", before.mean(), theirs.mean(), after.mean(), min(after - theirs), int(warned.sum()), harmed]
        )
    heading = ["Photons at the brightest", "Input", "Richardson-Lucy", "`mptv`", "Least lead", "Warned of"]
    return {"stacks": Table([*heading, "With a wide PSF: worse, and silently so"], rows)}
