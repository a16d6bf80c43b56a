"""Stacks against the best of Richardson-Lucy, and under a PSF that is too wide. `python -m benchmarks.stacks`"""

import argparse

import numpy as np
from scipy import fft

from fitting.camera import microscope
from mptv_cli import deblur
from mptv_cli.psf.kernels import rebinned

from . import scenes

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    seeds, rows, wide = parser.parse_args().seeds, [], []
    for photons in PHOTONS:
        scores = []
        for stack in (
            microscope.record([6, seed, photons, n], photons=photons, kind=kind)
            for seed in seeds
            for n, kind in enumerate(KINDS)
        ):
            scores.append([stack.psnr(stack.image), best_richardson_lucy(stack), *ours(stack, stack.kernel)])
            wide.append(np.subtract(ours(stack, rebinned(stack.kernel, [1.5] * 3)), (scores[-1][0], 0)))
        before, theirs, after, warned = np.transpose(scores)
        rows.append(
            [str(photons), before.mean(), theirs.mean(), after.mean(), (after - theirs).min(), f"{warned.sum():.0f}"]
        )
    scenes.print_table(["photons", "input", "best Richardson-Lucy", "mptv", "least lead", "warned"], rows)
    gains, warned = np.transpose(wide)
    print(
        f"a PSF 1.5 times too wide: {np.sum(gains < 0)} of {len(wide)} are worse, "
        f"and {warned[gains < 0].sum():.0f} of those warned of"
    )


if __name__ == "__main__":
    main()
