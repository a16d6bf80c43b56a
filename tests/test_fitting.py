"""The fits are seeded and can be resumed, and the weights say what they were fitted against."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from conftest import ROOT
from scipy import ndimage

from fitting import cases, provenance, regression, store
from fitting.__main__ import key
from fitting.camera import blurs, shots
from fitting.kernel_error import kernel_error
from fitting.stages import STAGES, place
from mptv_cli.psf.kernels import covariance
from mptv_cli.solver.methods import constants
from sample_data import make


def a_folder_of_photos():
    Path("photos").mkdir()
    iio.imwrite("photos/a.png", make.stored(make.photo("coffee", 200)))
    return Path("photos").absolute()


def test_cases_are_seeded():
    for kind in cases.WEIGHTS:
        assert (cases.draw(kind, 1).image == cases.draw(kind, 1).image).all()


def test_a_stopped_fit_goes_on_from_its_state_and_mends_a_bad_constant():
    table = json.loads(constants.PATH.read_text())
    table["photo"]["weight"] *= 30
    Path("state.json").write_text(json.dumps({"start": table, "step": 1, "logs": 0.0}))
    words = [a_folder_of_photos(), "--steps", "2", "--jobs", "1"]
    here = os.environ | {"MPTV_FITTING": str(Path.cwd())}
    subprocess.run([sys.executable, "-m", "fitting.constants", *words], cwd=ROOT, env=here, check=True)
    assert 0.8 < json.loads(Path("constants.json").read_text())["photo"]["weight"] / table["photo"]["weight"] < 1


def test_a_regression_finds_the_measure_that_matters_and_a_bend_in_it():
    values = np.random.default_rng(0).normal(size=(400, 2))
    rows, labels = [{"idle": a, "used": b} for a, b in values], np.abs(values[:, 1]) > 0.7
    model = regression.classifier(rows[:300], labels[:300], hidden=4)
    assert np.mean((regression.odds(model, rows[300:]) > 0) == labels[300:]) > 0.93


def test_the_camera_is_seeded_and_its_labels_are_true():
    photos = a_folder_of_photos()
    made = [shots.shoot(seed, 64, photos, kinds={"line": 1}, resizing=False) for seed in (1, 1, 2)]
    assert (made[0].image == made[1].image).all() and (made[0].image != made[2].image).any()
    assert made[0].covariances[:, 9, 9] == pytest.approx(covariance(made[0].kernel).ravel()[[0, 3, 1]], abs=1e-3)
    scene, kernel = np.random.default_rng(0).random((31, 37, 1), np.float32), made[0].kernel
    assert blurs.convolved(scene, kernel)[..., 0] == pytest.approx(ndimage.convolve(scene[..., 0], kernel), abs=1e-5)


def test_a_kernels_error_is_nothing_at_any_shift_and_grows_as_it_is_turned():
    kernel = make.shake(3, 17)
    assert kernel_error(np.pad(kernel, [(4, 0), (0, 2)]), kernel) < 0.01
    errors = [kernel_error(each / each.sum(), kernel) for each in (make.misjudged(kernel, n) for n in (2, 8, 30))]
    assert 0.01 < errors[0] < errors[1] < errors[2]


def test_pieces_that_were_made_are_not_made_again():
    assert store.pieces("numbers", float, 2, 1) == [0, 1]
    assert store.pieces("numbers", str, 3, 1) == [0, 1, "2"]


@pytest.mark.parametrize("stage", STAGES)
def test_weights_were_fitted_against_those_that_ship(stage):
    assert provenance.changed(stage) == []


def test_every_weights_file_has_a_stage_that_comes_after_what_it_needs():
    written = []
    for stage in STAGES.values():
        assert set(stage.needs) <= set(written)
        written += stage.writes
    shipped = [path for path in (ROOT / "mptv_cli").rglob("*") if path.suffix in (".json", ".npz")]
    assert sorted(map(place, written)) == sorted(shipped)


def test_other_photos_or_earlier_weights_make_new_cases_and_stale_weights():
    root, photos = Path.cwd(), [a_folder_of_photos() / "a.png"]
    for name in ("blur_map.npz", *STAGES["sharpness"].writes):
        place(name, root).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(place(name), place(name, root))
    provenance.record("sharpness", photos, [], root)
    keys = [key("sharpness", photos, [], root) for _ in range(2)]
    assert keys[0] == keys[1] and provenance.changed("sharpness", root) == []
    for changed in (photos[0], place("blur_map.npz", root)):
        changed.write_bytes(b"other")
        keys.append(key("sharpness", photos, [], root))
    assert len(set(keys)) == 3 and provenance.changed("sharpness", root) == ["blur_map.npz"]
