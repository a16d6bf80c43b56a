"""The mechanisms of estimation, each with a way to switch it off."""

from dataclasses import dataclass
from unittest import mock

from mptv_cli.psf.blind.starts import STARTS
from mptv_cli.psf.kernels import rebinned

from . import photos


@dataclass(frozen=True)
class Switch:
    what: str
    target: str  # a name under `mptv_cli`
    stand_in: object
    kinds: tuple  # the makers of the photos that it is meant for

    def off(self):
        return mock.patch(f"mptv_cli.{self.target}", self.stand_in)


def _by_area(kernel, factor):
    resampled = rebinned(kernel, [factor] * 2)
    return resampled / resampled.sum()


def _without(*starts):
    return {name: each for name, each in STARTS.items() if name not in starts}


SHAKES = (photos.shake, photos.long_shake)
SHAPES = (photos.focus, photos.plate)
SWITCHES = {
    "step": Switch("The trained step", "psf.refinement.refiner._stepped", lambda _, __, kernels, *___: kernels, SHAKES),
    "fit": Switch("Least squares after it", "psf.refinement.alternation.refine", lambda _, kernel, *__: kernel, SHAKES),
    "thinning": Switch(
        "Thinning after those", "psf.refinement.refiner.without_softness", lambda _, k, *__: k, (*SHAKES, photos.focus)
    ),
    "resampling": Switch("Resampling linearly, and not by area", "psf.refinement.refiner.zoomed", _by_area, SHAKES[1:]),
    "short": Switch(
        "The start for a short shake",
        "psf.blind.search.STARTS",
        _without("short"),
        (photos.soft, photos.shake, photos.night),
    ),
    "long": Switch("The two for a long one", "psf.blind.search.STARTS", _without("long", "lined"), SHAKES[1:]),
    "text": Switch("The start for text", "psf.blind.search.STARTS", _without("text"), (photos.text,)),
    "streak": Switch("The start from a lamp's streak", "psf.blind.search.STARTS", _without("streak"), (photos.night,)),
    "shapes": Switch("Disks, lines and bells", "psf.blind.search.simple_shapes", lambda *_: [], SHAPES),
    "turn": Switch("The path of a camera that turns", "psf.blind.varying.field", lambda *_: None, (photos.turn,)),
    "subject": Switch("The mask of what moved", "psf.blind.moving.is_likely", lambda _: False, (photos.subject,)),
    "given": Switch(
        "Refining a given kernel", "inspection.proposals.refined", lambda kernel, *_: kernel, (photos.given,)
    ),
}
