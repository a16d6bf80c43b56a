"""Several frames of one scene."""

import struct
import weakref
from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from conftest import psnr, read_log
from scipy import ndimage, signal
from skimage import transform

from mptv_cli import MptvError, deblur
from mptv_cli.files import recordings
from mptv_cli.restore.burst import comparison, registration
from mptv_cli.solver.core.admm import Admm, Penalties
from mptv_cli.solver.core.grid import Sensor, lay_out
from sample_data import make

QUICK = {"burst": True, "preset": "fast", "linear": True}
FLAGS = "--burst --preset fast --linear"


@pytest.fixture(scope="module")
def shots():
    frames, kernels, sharp = make.burst(0.8 * make.photo("astronaut", 300, grey=True)[:165, 60:231] ** 2.2, 4, 13)
    return SimpleNamespace(frames=frames, kernels=kernels, sharp=sharp / 255)


@pytest.fixture(scope="module")
def merged(shots):
    return deblur(shots.frames, shots.kernels, **QUICK)


def save(shots, folder="b", count=3):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number in range(count):
        iio.imwrite(f"{folder}/f{number}.png", shots.frames[number])
        np.save(f"{folder}/f{number}_psf.npy", shots.kernels[number])


def ser(path, frames, colours=0, order="<", bits=8, stated=None):
    header = struct.pack(
        "<14s7i", b"LUCAM-RECORDER", 0, colours, 0, *frames[0].shape[1::-1], bits, stated or len(frames)
    )
    Path(path).write_bytes(header.ljust(178, b"\0") + np.array(frames, f"{order}u{1 + (bits > 8)}").tobytes())


def test_the_sum_over_frames_agrees_with_a_dense_solve():
    random, size, shares = np.random.default_rng(0), (9, 11), [0.5, 0.2, 0.3]
    kernels, seen = random.random((3, 3, 5)), random.random((3, 1, *size)).astype(np.float32)
    seen[1, 0, 2:5, 3:6] = np.nan
    units = np.eye(99).reshape(-1, *size)
    rows = [np.array([signal.convolve2d(unit, k, "same", "wrap").ravel() for unit in units]).T for k in kernels]
    known, roots = np.isfinite(seen).ravel(), np.sqrt(shares).repeat(99)
    dense = np.linalg.lstsq((np.vstack(rows) * roots[:, None])[known], (seen.ravel() * roots)[known])[0]
    first, *others = (lay_out(each, k, Sensor(), periodic=True) for each, k in zip(seen, kernels, strict=True))
    admm = Admm(first.joined(others, shares[1:]), first.y, Penalties(0.5, 1e-3))
    for _ in range(300):
        admm.step(np.zeros(size, np.float32))
    np.testing.assert_allclose(admm.x.ravel(), dense, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_registration_finds_a_turn_and_a_perspective_to_a_tenth_of_a_pixel(seed):
    random, scene = np.random.default_rng(seed), make.photo("camera", 260)[:231, :257].astype(np.float32)
    matrix = transform.SimilarityTransform(
        rotation=random.uniform(-0.06, 0.06), translation=random.uniform(-12, 12, 2)
    ).params
    matrix[2, :2] = random.uniform(-8e-5, 8e-5, 2)
    moving = np.float32(1.2 * transform.warp(scene, np.linalg.inv(matrix), order=3, mode="reflect"))
    motion, likeness = registration.searched(scene, moving)
    rows, columns = np.mgrid[20:220:30, 20:240:30].reshape(2, -1)
    true = transform.ProjectiveTransform(matrix)(np.column_stack([columns, rows]))[:, ::-1].T
    assert np.abs(registration.mapped(motion, scene.shape, rows, columns) - true).mean() < 0.1 and likeness > 0.9


def test_frames_with_their_kernels_beat_the_first_alone(shots, merged):
    alone = deblur(shots.frames[0], shots.kernels[0], **QUICK | {"burst": False})
    assert psnr(merged.image, shots.sharp) > psnr(alone.image, shots.sharp) + 2.5
    assert sum(frame.weight for frame in merged.frames) == pytest.approx(1) and not merged.warnings


def test_the_kernels_are_estimated_together(shots):
    result, inside = deblur(shots.frames, "auto", burst=True), np.s_[8:-8, 8:-8]
    shifts = np.mgrid[-1:1.1:0.25, -1:1.1:0.25].reshape(2, -1).T
    best = max(psnr(result.image[inside], ndimage.shift(shots.sharp, shift, order=1)[inside]) for shift in shifts)
    assert best > psnr(shots.frames[0][inside], shots.sharp[inside]) + 7 and result.confidence > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_different_blurs_do_not_pass_for_a_change_of_shape(seed):
    light = make.photo("camera", 260) ** 2.2
    fixed, moving = (np.float32(make.shot(light, make.shake(2 * seed + n, 25))[0] / 255) for n in (0, 1))
    (a, b), (c, d) = registration.searched(fixed, moving)[0][:2, :2]
    assert max(abs(a - 1), abs(d - 1), abs(b + c)) < 0.003


def test_a_camera_that_came_closer_is_followed():
    scene = make.photo("camera", 260).astype(np.float32)
    moving = ndimage.affine_transform(scene, [1 / 1.04] * 2, 129.5 * (1 - 1 / 1.04), mode="reflect")
    rough = registration.searched(scene, moving)[0]
    motion = rough @ registration.refined(scene, registration.warped(moving[None], rough)[0])
    np.testing.assert_allclose(motion, np.diag([1.04, 1.04, 1]), atol=1e-3)


@pytest.mark.parametrize("shift", [(2.6, -3.3), (-3.7, 1.4)])
def test_the_edge_of_a_frame_does_not_pass_for_motion(shift):
    scene = ndimage.gaussian_filter(make.photo("camera", 200)[:181, :193], 3).astype(np.float32)
    moving = ndimage.shift(scene, shift, mode="reflect")
    moving[:14], moving[:, -11:] = np.nan, np.nan
    grid = np.mgrid[20:170:30, 20:180:30].reshape(2, -1)
    found = registration.mapped(registration.refined(scene, moving), scene.shape, *grid)
    assert np.abs(found - grid - np.reshape(shift, (2, 1))).max() < 0.1


def test_the_sharpest_frame_lines_up_with_the_result_though_its_kernel_is_off_centre():
    sharp = make.photo("camera", 160)
    kernels = [make.shake(1, 15), np.pad(np.full((3, 3), 1 / 9), [(0, 8), (10, 0)])]
    frames = [ndimage.convolve(sharp, kernel) for kernel in kernels]
    result, inner = deblur(frames, kernels, burst=True, linear=False, preset="fast"), np.s_[15:-15, 15:-15]
    assert psnr(result.sharpest[inner], ndimage.uniform_filter(sharp, 3)[inner]) > 36


def test_what_moved_leaves_no_ghost(shots, merged):
    frames = [frame.copy() for frame in shots.frames]
    for number in (1, 2, 3):
        frames[number][70:110, 25 * number : 25 * number + 30] = 250
    result, crossed = deblur(frames, shots.kernels, **QUICK), np.s_[75:105, 30:100]
    assert abs(np.mean(result.image[crossed] / 255 - shots.sharp[crossed])) < 0.005
    assert psnr(result.image, shots.sharp) > psnr(merged.image, shots.sharp) - 2


def test_what_only_the_first_frame_shows_is_outvoted(shots):
    frames, crossed = [frame.copy() for frame in shots.frames], np.s_[75:105, 55:75]
    frames[0][70:110, 50:80] = 250
    result = deblur(frames, shots.kernels, **QUICK)
    assert psnr(result.image[crossed], shots.sharp[crossed]) > psnr(shots.frames[0][crossed], shots.sharp[crossed]) + 3
    assert result.frames[0].moved > 0.05 > result.frames[1].moved


def passing_sign():
    random, scenes, sign = np.random.default_rng(0), [], np.s_[42:76, 24:86]
    for step in range(0, 18, 3):
        scenes.append(make.photo("coffee", 130, grey=True)[:, :171])
        scenes[-1][40:78, 22 + step : 88 + step] = make.text(3, 160)[20:58, 30:96]
    frames = [make.stored(ndimage.gaussian_filter(s, 1.2) + random.normal(0, 0.02, s.shape)) for s in scenes]
    return frames, scenes, sign


def test_text_that_moves_through_a_fixed_view_is_nearly_as_sharp_as_from_one_frame():
    frames, scenes, sign = passing_sign()
    plain = {"linear": False, "kernel_refine": False, "content": "photo"}
    alone, merged = deblur(frames[0], "gaussian:1.2", **plain), deblur(frames, "gaussian:1.2", burst=True, **plain)
    assert psnr(merged.image[sign], scenes[0][sign]) > psnr(alone.image[sign], scenes[0][sign]) - 0.75


def test_with_a_region_the_frames_add_up_on_what_moves_there():
    frames, scenes, sign = passing_sign()
    plain = {"linear": False, "kernel_refine": False, "content": "photo", "kernel_region": "22,40,66,38"}
    alone, merged = deblur(frames[0], "gaussian:1.2", **plain), deblur(frames, "gaussian:1.2", burst=True, **plain)
    assert psnr(merged.image[sign], scenes[0][sign]) > psnr(alone.image[sign], scenes[0][sign]) + 0.5


def test_a_few_highlights_set_the_top_of_a_tone_curve():
    light = 0.1 * make.photo("coffee", 150, grey=True)[None] ** 2.2
    light[:, 20:50, 30:65] = 0.8  # a lit window, on the shoulder of the camera's curve
    bright, dim = (np.float32(np.tanh(2.5 * gain * light) ** (1 / 2.2)) for gain in (1.3, 1))
    matched = comparison.toned(dim, comparison.tone_curves(bright, dim))
    assert np.abs(matched - bright)[:, 20:50, 30:65].max() < 0.02 and not comparison.moved(bright, matched, 0).any()


def test_the_sharpest_frame_is_put_back_where_a_wrong_kernel_does_harm():
    random, scene = np.random.default_rng(0), make.photo("astronaut", 200, grey=True)
    soft = [ndimage.gaussian_filter(scene, 2.5), scene]
    frames = [make.stored(each + random.normal(0, 0.003, scene.shape)) for each in soft]
    result = deblur(frames, ["disk:7", "motion:9,30"], burst=True, linear=False, kernel_refine=False)
    assert "the sharpest is frame 2" in result.notes and "partly_kept" in [note.code for note in result.notes]
    assert psnr(result.image, scene) > psnr(result.sharpest, scene) - 0.5 > psnr(frames[0], scene) + 5


def test_all_of_many_frames_are_used_if_they_are_equally_sharp():
    random, soft = np.random.default_rng(0), ndimage.gaussian_filter(make.photo("camera", 64), 1.0)
    frames = [make.stored(soft + random.normal(0, 0.01, soft.shape)) for _ in range(24)]
    assert "24 of 24 frames were merged" in deblur(frames, "gaussian:1", **QUICK | {"linear": False}).notes


def test_empty_frames_at_the_start_are_passed_over(shots, merged):
    dark = np.random.default_rng(0).integers(0, 4, shots.sharp.shape, np.uint8)
    result = deblur([0 * dark, dark, *shots.frames], ["disk:2"] * 2 + list(shots.kernels), **QUICK)
    np.testing.assert_array_equal(result.image, merged.image)
    assert "the frames before frame 3 are empty, and were left out" in result.notes


def test_frames_that_were_blurred_as_stored_are_not_decoded_and_a_sharper_one_weighs_more():
    random, scene, widths = np.random.default_rng(0), make.photo("astronaut", 200), (1.3, 1.0, 2.0)
    soft = [ndimage.gaussian_filter(scene, (width, width, 0)) for width in widths]
    frames = [make.stored(each + random.normal(0, 0.01, scene.shape)) for each in soft]
    result = deblur(frames, [f"gaussian:{width}" for width in widths], burst=True, preset="fast")
    assert not result.settings["linear"]
    assert result.frames[1].weight > 2.5 * result.frames[2].weight  # their kernels pass 4 to 1 of the power


def test_a_frame_of_another_scene_is_left_out_and_named(shots, merged):
    other = make.stored(make.photo("camera", 200)[: len(shots.sharp), : shots.sharp.shape[1]])
    result = deblur([*shots.frames, other], [*shots.kernels, "disk:2"], **QUICK)
    assert result.warnings == [
        "frames that do not match the first frame were left out: frame 5; "
        "if the first frame is the wrong one, start at another with --frames"
    ]
    np.testing.assert_array_equal(result.image, merged.image)
    assert "only frame 1 was used" in deblur([shots.frames[0], other], "disk:2", **QUICK).warnings[1]


def test_bad_bursts_are_refused(shots):
    with pytest.raises(MptvError, match=r"frame 2 is 143x136 .* and frame 1 143x137"):
        deblur([shots.frames[0], shots.frames[1][1:]], "auto", burst=True)
    with pytest.raises(MptvError, match="2 kernels for 4 frames"):
        deblur(shots.frames, shots.kernels[:2], burst=True)
    with pytest.raises(MptvError, match="a sequence of images"):
        deblur(shots.frames[0], "auto", burst=True)


def test_shifts_between_frames_give_resolution():
    fine = make.text(1, 160)
    soft = ndimage.gaussian_filter(fine, 0.6)
    frames = [np.roll(soft, shift, (0, 1)).reshape(80, 2, 80, 2).mean(axis=(1, 3)) for shift in np.ndindex(2, 2)]
    many = deblur(frames, "gaussian:0.42", burst=True, scale=2, linear=False).image
    one = deblur(frames[0], "gaussian:0.42", scale=2, linear=False, kernel_refine=False).image
    assert psnr(many, fine) > psnr(one, fine) + 2


def test_of_many_frames_the_sharpest_are_used_and_few_are_held():
    random, scene, alive, most = np.random.default_rng(0), make.photo("camera", 64), weakref.WeakSet(), []

    class Owner(bytearray):
        __hash__ = object.__hash__

    class Frames:
        def __len__(self):
            return 60

        def __getitem__(self, number):
            soft = ndimage.gaussian_filter(scene, 1.0 if number % 4 == 0 else 2.5)
            alive.add(owner := Owner(make.stored(soft + random.normal(0, 0.01, soft.shape)).tobytes()))
            most.append(len(alive))
            return np.frombuffer(owner, np.uint8).reshape(scene.shape)

    result = deblur(Frames(), "gaussian:1", **QUICK | {"linear": False})
    assert "15 of 60 frames were merged" in result.notes and max(most) <= 14
    assert all(int(frame.name.split()[1]) % 4 == 1 for frame in result.frames[:-1])
    assert result.frames[-1].name == "the mean of 5 more" and result.frames[-1].weight > 2 * result.frames[0].weight


def test_each_folder_is_a_burst_and_resume_follows_its_frames(mptv, shots):
    save(shots, "in/a")
    save(shots, "in/b", 2)
    line = f"deblur in -r -k {{stem}}_psf.npy {FLAGS} --output-dir out"
    assert mptv(line + " --report {stem}_sheet.png --summary page.html").status == 0
    assert sorted(map(str, Path("out").glob("*/f?.png"))) == ["out/a/f0.png", "out/b/f0.png"]
    assert [frame["name"] for frame in read_log("out/a/f0.jsonl")[0]["frames"]] == ["f0.png", "f1.png", "f2.png"]
    np.testing.assert_array_equal(
        iio.imread("out/a/f0.png"), deblur(shots.frames[:3], shots.kernels[:3], **QUICK).image
    )
    assert mptv(line + " --dry-run").out.count("up to date") == 2
    save(shots, "in/b", 3)
    iio.imwrite("in/a/f2.png", shots.frames[3])
    planned = mptv(line + " --dry-run").out
    assert "(the input 3 changed)" in planned and "(a frame was added or removed)" in planned


def test_pages_and_a_ser_file_are_frames(mptv, shots):
    frames = [shots.frames[0]] * 2 + shots.frames[:2]
    tifffile.imwrite("pages.tif", np.array(frames), photometric="minisblack")
    ser("film.ser", frames)
    Path("job.yaml").write_text("burst: true\nframes: 3-4\nkernel: disk:2\npreset: fast\nlinear: false\n")
    for name in ("pages.tif", "film.ser"):
        assert "2 of 2 frames" in mptv(f"deblur {name} --config job.yaml").err
    expected = deblur(frames[2:], "disk:2", **QUICK | {"linear": False}).image
    assert all((iio.imread(f"{name}_deblurred.png") == expected).all() for name in ("pages", "film"))
    assert "add --burst" in mptv("deblur film.ser -k auto --overwrite").err


@pytest.mark.parametrize("order", "<>")
def test_a_ser_file_is_read_in_either_byte_order_and_as_far_as_it_goes(order):
    colour = make.stored(make.photo("coffee", 21), np.uint16)
    ser("a.ser", [colour[..., ::-1]] * 2, 101, order, 16, stated=5)
    opened = recordings.read(Path("a.ser"), 10**6)
    assert opened.count == 2 and "cut off after 2 of its 5" in opened.like.notes[0]
    np.testing.assert_array_equal(opened.load(1), colour)


def test_a_mosaic_is_merged_in_colour(mptv):
    scene = ndimage.gaussian_filter(make.photo("coffee", 90)[:88, :120], (1.5, 1.5, 0))
    sites = np.tile([[1, 0], [2, 1]], (44, 60))
    ser("a.ser", [make.stored(np.take_along_axis(scene, sites[..., None], 2)[..., 0])] * 2, 9)
    assert mptv("deblur a.ser --burst -k gaussian:0.5 --preset fast").status == 0
    assert psnr(iio.imread("a_deblurred.png"), scene) > 35


def test_a_range_of_a_video(mptv, shots):
    cv2 = pytest.importorskip("cv2")
    writer = cv2.VideoWriter("clip.avi", cv2.VideoWriter_fourcc(*"FFV1"), 25, (140, 136))
    frames = [np.dstack([each, each // 2, each // 3])[:136, :140] for each in shots.frames]
    for frame in frames:
        writer.write(np.ascontiguousarray(frame[..., ::-1]))
    writer.release()
    assert mptv(f"deblur clip.avi -k disk:2 {FLAGS} --frames 2-3").status == 0
    np.testing.assert_array_equal(iio.imread("clip_deblurred.png"), deblur(frames[1:3], "disk:2", **QUICK).image)
    Path("bad.mp4").write_bytes(b"not a video")
    assert "bad.mp4: this VIDEO file is damaged" in mptv(f"deblur bad.mp4 -k auto {FLAGS}").err
