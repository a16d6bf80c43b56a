"""Which frames show a place where most of them differ from the first.

If the rest agree with the sharpest of them there, the first frame is the odd one, and is left out. If they do not,
something is moving, and all of them are left out: even one that seemed to match would smear it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...psf.kernels import Kernel, most_concentrated, trim
from .member import Member
from .registration import SAME_VIEW

MAX_DIFFERING = 0.25  # share of a place in which a frame may differ, and still agree on that place


def voted(members: list[Member], kernels: Kernel, linear: bool, each: Callable) -> list[Member]:
    """The frames, which are in register with the first, with what moved in each. `each` is `map`, or a pool's."""
    first, *others = members
    moved = np.array([member.moved for member in others])
    places, count = ndimage.label(moved.mean(axis=0) > 0.5)
    if not count:
        return members
    best, trimmed = 1 + most_concentrated(kernels[1:]), [trim(kernel, 1e-3) for kernel in kernels]
    reference = members[best].seen()

    def from_best(member: Member, kernel: Kernel) -> np.ndarray:
        return member.differing(reference, (trimmed[best], kernel), linear)

    differing = list(each(from_best, others, trimmed[1:]))
    numbers = np.arange(1, count + 1)
    agreeing = sum(ndimage.mean(mask, places, numbers) < MAX_DIFFERING for mask in differing)
    outvoted = np.isin(places, numbers[agreeing > len(members) / 2])
    moved = np.where(outvoted, differing, moved | (places > 0))
    first = replace(first, motion=SAME_VIEW, moved=outvoted) if outvoted.any() else first
    return [first, *(replace(member, moved=mask) for member, mask in zip(others, moved, strict=True))]
