"""What a wrong kernel costs: by a Wiener filter's error on a typical scene, which needs no picture."""

import numpy as np
from scipy import fft, ndimage

NOISE = 1e-3  # over the scene's mean power


def wiener_loss(xp, assumed, true):
    """The logarithm of the error with an assumed kernel, over that with the true one.

    Both are spectra on a square grid, in the library `xp`, which is NumPy or PyTorch.
    """
    side = true.shape[-2]
    scene = (xp.fft.fftfreq(side)[:, None] ** 2 + xp.fft.rfftfreq(side) ** 2 + 4e-4) ** -1.1
    scene = scene / scene.mean()

    def error(kernel):
        inverse = kernel.conj() / (kernel.real**2 + kernel.imag**2 + NOISE / scene)
        left = 1 - inverse * true
        return (scene * (left.real**2 + left.imag**2) + NOISE * (inverse.real**2 + inverse.imag**2)).mean((-2, -1))

    return xp.log(error(assumed) / error(true))


def kernel_error(assumed, true):
    """`wiener_loss` for two kernels, at their best shift."""
    side = 2 * fft.next_fast_len(max(24, *assumed.shape, *true.shape))
    own, wanted = spectrum(assumed, side), spectrum(true, side)
    return max(0.0, float(min(wiener_loss(np, own, each) for each in (wanted, moved(wanted, offset(own, wanted))))))


def spectrum(kernel, side):
    """That of a centred kernel."""
    padded = np.pad(kernel, [(0, side - n) for n in kernel.shape])
    return fft.rfft2(np.roll(padded, [-(n // 2) for n in kernel.shape], (0, 1)))


def offset(own, true):
    """The shift that brings the kernel with the spectrum `true` closest to the other, to a fraction of a pixel."""
    match = fft.fftshift(ndimage.gaussian_filter(fft.irfft2(own * true.conj()), 1.2, mode="wrap"))
    peak = np.add(np.unravel_index(match[1:-1, 1:-1].argmax(), np.subtract(match.shape, 2)), 1)
    lines = match[peak[0] - 1 : peak[0] + 2, peak[1]], match[peak[0], peak[1] - 1 : peak[1] + 2]
    fractions = [(before - after) / (2 * (before - 2 * top + after) - 1e-12) for before, top, after in lines]
    return peak - len(match) // 2 + np.clip(fractions, -0.5, 0.5)


def moved(values, shift):
    """A spectrum on a square grid, after its kernel was shifted."""
    return ndimage.fourier_shift(values, shift, len(values))
