"""A stack of planes as one recording: photon noise above a camera's offset, the same throughout."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...image.patches import ranked_windows
from ...image.window import Window
from ..core.compiled import Floats
from ..core.grid import fill_holes
from ..core.operators import gradient_norm, smooth
from . import noise
from .damage import Damage
from .recording import Recording, Source
from .samples import Photons
from .survey import Survey, spread

PLANES, SIDE = 12, 256  # that are measured, and their side in pixels
PHOTON_RATIO = 1.3  # see `noise.PHOTON_RATIO`; a stack has little texture at the scale of a pixel
OFFSET_DOUBT = 3.0  # deviations below the darkest light at which the floor lies, at the least


class VolumeRecording(Recording):
    """Its patches are planes from all depths. No damage is looked for."""

    def __init__(self, source: Source, literal: bool) -> None:
        self.source, self.literal = source, literal
        depths = np.unique(np.linspace(0, source.size[0] - 1, PLANES + 2).round().astype(int)[1:-1])

        def projected(window: Window) -> Floats:
            return sum(source.read((slice(z, z + 1), *window))[:, 0] for z in depths[::3])  # type: ignore[return-value]

        window = ranked_windows(projected, source.size[1:], SIDE)[-1]
        self.patches = [source.read((slice(z, z + 1), *window))[:, 0] for z in depths]
        self.sensor = replace(source.sensor, ceiling=np.inf)

    def read(self, window: Window) -> tuple[Floats, Damage]:
        return self.source.read(window), Damage()


def survey_volume(recording: VolumeRecording) -> Survey:
    """Measure the recording, and put its sensor's floor at the camera's offset: no light is negative."""
    sensor, planes = recording.sensor, [fill_holes(patch[0]) for patch in recording.patches]
    usable = []
    for patch in recording.patches:
        usable.append(smooth(~(patch[0] < sensor.white), 1.0) < 0.01)
        usable[-1][[0, -1]] = usable[-1][:, [0, -1]] = False
    contrast, upper, peak, ground = spread([plane.ravel() for plane in planes], planes)
    photons = Photons(*noise.photon_gain(planes, usable, PHOTON_RATIO))
    levels = np.stack([smooth(plane, 1.0) for plane in planes])
    variance = np.maximum(1 + photons.gain * (np.maximum(levels, photons.darkest) - photons.level), 0.1)
    scaled = [(noise.curvature(plane) / np.sqrt(v))[ok] for plane, v, ok in zip(planes, variance, usable, strict=True)]
    sigma = max(noise.deviation(scaled) or float(np.concatenate([*scaled, [0]]).std()), noise.LEAST * contrast)
    darkest = float(np.quantile(levels, 0.001)) - 0.3 * OFFSET_DOUBT * sigma * float(np.sqrt(variance.min()))
    offset = min(photons.level - 1 / photons.gain, darkest) if photons.gain else -np.inf  # where the variance ends
    recording.sensor = replace(sensor, floor=max(sensor.floor, offset))
    slopes = np.stack([gradient_norm(level[None]) for level in levels])
    texture = max(float(np.sqrt(np.mean(slopes**2))), 1e-3 * contrast)
    return Survey(False, sigma, sigma, photons, contrast, upper, peak, ground, slopes, texture)
