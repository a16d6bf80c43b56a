"""The sample frames' evidence on the tone curve adds up only as far as they show different scenes."""

import numpy as np
import pytest

from mptv_cli import calibrate
from mptv_cli.calibration import overlap
from mptv_cli.image.frame import Frame
from mptv_cli.inspection.plane import PlaneInspection
from mptv_cli.psf.networks import kernel_check
from mptv_cli.solver.observation.observed import source_of
from sample_data import make

KERNEL = make.lens()
PHOTOS = [make.photo(name, 220, grey=True) for name in ("camera", "astronaut", "coffee", "chelsea")]
SCENES = [make.shot(0.85 * photo[:181, :191] ** 2.2, KERNEL, seed)[0] for seed, photo in enumerate(PHOTOS)]
BELT = [make.shot(0.85 * PHOTOS[1][:181, 6 * n : 6 * n + 191] ** 2.2, KERNEL, n)[0] for n in range(4)]


def weights(images):
    return overlap.weights([source_of(Frame(image), slice(0, 1), None) for image in images])


def test_frames_of_one_scene_share_one_weight():
    assert weights(SCENES) == pytest.approx(1, abs=0.2)
    assert weights(BELT).sum() == pytest.approx(1, abs=0.3)
    assert weights([SCENES[0], SCENES[0], SCENES[2][:150]]) == pytest.approx([0.5, 0.5, 1], abs=0.1)
    assert weights([np.zeros((5, 3), np.uint8)] * 2).tolist() == [1, 1]


@pytest.mark.parametrize(
    ("frames", "odds", "said"),
    [(SCENES, 0.7, "srgb (uncertain"), (SCENES, 1.5, "srgb (sure"), (BELT, 1.5, "srgb (uncertain")],
)
def test_the_hint_of_a_grey_file_counts_once_and_one_scene_counts_once(monkeypatch, frames, odds, said):
    monkeypatch.setattr(kernel_check, "of_observation", lambda *_: kernel_check.Check(odds, 0.0, 1.0))
    monkeypatch.setattr(PlaneInspection, "referee_of_curve", lambda _: 0.0)
    assert f"tone curve: {said}" in "\n".join(calibrate(frames, KERNEL, kernel_refine=False).findings)
