"""The mechanisms of estimation, each with a way to switch it off."""

from dataclasses import dataclass
from unittest import mock

from mptv_cli.psf.blind import shake
from mptv_cli.psf.kernels import IDENTITY

from . import photos


@dataclass(frozen=True)
class Switch:
    what: str
    target: str  # a name under `mptv_cli.psf`
    stand_in: object
    kinds: tuple  # the makers of the photos that it is meant for

    def off(self):
        return mock.patch(f"mptv_cli.psf.{self.target}", self.stand_in)


SHAKES = (photos.shake, photos.long_shake, photos.night, photos.text, photos.plate)
SHAPES = (photos.soft, photos.focus, photos.plate)
SWITCHES = {
    "starts": Switch("The three later starts of the search", "blind.shake.STARTS", shake.STARTS[:2], SHAKES),
    "text": Switch(
        "The start for text", "blind.two_tone.descend", lambda *_: (IDENTITY, 0), (photos.text, photos.plate)
    ),
    "streak": Switch("The start from a lamp's streak", "measured.streaks.find", lambda *_: [], (photos.night,)),
    "polish": Switch("Polishing the best kernels", "blind.search.MOST_POLISHED", 0, SHAKES),
    "phase": Switch("Setting their phase first", "blind.phase.in_phase", lambda _, kernel, *__: kernel, SHAKES),
    "thinning": Switch("Thinning them", "blind.search.thinned", lambda kernel, _: kernel, SHAKES),
    "shapes": Switch("Disks, lines and bells", "blind.candidates._described", lambda *_: [], SHAPES),
    "sizes": Switch("Tuning their size", "blind.ranking.Ranking.tuned", lambda _, entry: entry, SHAPES),
    "turn": Switch("The path of a camera that turns", "blind.varying.field", lambda *_: None, (photos.turn,)),
    "subject": Switch("The mask of what moved", "blind.moving.is_likely", lambda _: False, (photos.subject,)),
    "given": Switch("Refining a given kernel", "given.correction.better_kernel", lambda *_: None, (photos.given,)),
}
