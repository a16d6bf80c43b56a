"""Where the searches for print and for a camera's path begin."""

import numpy as np
import pytest

from mptv_cli.psf.blind import ink, roll
from mptv_cli.psf.blind.pyramid import Pyramid
from mptv_cli.psf.kernels import likeness, trim
from sample_data import make

KERNEL = trim(make.shake(3, 17))


@pytest.mark.parametrize("inverted", [False, True], ids=["dark on light", "light on dark"])
def test_two_tones_give_the_shake_of_print(inverted):
    page = make.text(2, 260)[:, :241]
    blurred = make.degrade(1 - page if inverted else page, KERNEL)[0]
    found, level = ink.descend(Pyramid(np.float32(blurred)[None]), encoded=False)
    assert level == 0 and likeness(found, KERNEL) > 0.9 > likeness(found, KERNEL[::-1, ::-1])


def test_a_path_starts_as_the_one_kernel_with_room_to_grow():
    middle, corner = roll.Path.around(KERNEL, (301, 401)).at(np.array([[0.0, 0.0], [150.0, 200.0]]))
    assert likeness(middle, KERNEL) > 0.9 and np.sum(middle > 1e-6) > 2 * np.sum(KERNEL > 1e-6)
    assert corner.max() < middle.max()
