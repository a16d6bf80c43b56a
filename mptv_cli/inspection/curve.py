"""The tone curve: whether the samples are decoded from sRGB before the solve.

A camera blurs light and then applies its tone curve, so its photo must be decoded. Software blurs the stored values,
and an instrument has no curve, so those must not be. The wrong choice makes edges ring and gives lights dark halos.
"""

from __future__ import annotations

from collections.abc import Callable

from ..findings import Finding, Source
from ..messages import Message
from ..psf.networks.kernel_check import Check
from ..psf.record import Psf
from ..psf.scores.curve_odds import odds_from_file
from ..settings import Settings
from .context import Context

MIN_CERTAIN_ODDS = 2.4  # log odds either way, about 11 to 1; with less the referee is asked, and the user is told
# In a close case, decoding wrongly costs about 2.5 times the decibels of wrongly not decoding, and far more often ends
# below the input. So the stored values stand until the odds of sRGB pass that ratio, whose logarithm this is.
MIN_ODDS_TO_DECODE = 0.9
CHECK_WEIGHT = 1.6  # the kernel check is trained on small patches, and understates the log odds of a whole picture
# Log odds for each standard error of the referee's lead. They are few, since a camera's own processing fits neither
# curve, so only a large lead overrules the kernel check.
ODDS_PER_LEAD = 0.16


def without_pixels(psf: Psf, stated: str | None, settings: Settings, context: Context) -> Finding[str] | None:
    """Take the tone curve from the first of these that knows it: the user, the file, the search for the kernel.

    Args:
        psf: The kernel. One that was estimated brings the curve under which it was found.
        stated: "srgb" or "linear", if the file or its samples say so.
        settings: The user's settings.
        context: What holds for the whole file.

    Returns:
        The finding, whose value is "srgb" or "none"; None if it must be estimated from the pixels.
    """
    if settings.tone_curve:
        return Finding(settings.tone_curve, Source.GIVEN)
    if stated == "linear":
        return Finding("none", Source.FILE)
    if psf.decode_srgb is not None:
        return Finding("srgb" if psf.decode_srgb else "none", Source.ESTIMATED)
    return Finding("none", Source.ESTIMATED) if context.is_instrument and stated is None else None


def prior_odds(stated: str | None, context: Context) -> float:
    """The log odds of sRGB from the file's tags and sample type alone."""
    return odds_from_file(stated) + context.odds_of_camera


def log_odds(check: Check, stated: str | None, context: Context, referee: Callable[[], float]) -> float:
    """The log odds of sRGB, from the kernel check and the hints in the file, and if those are unsure the referee too.

    Args:
        check: What the network made of the image under its kernel.
        stated: "srgb" if the file says so.
        context: What holds for the whole file.
        referee: Measures the lead of sRGB over no curve, in standard errors.
    """
    odds = prior_odds(stated, context) + CHECK_WEIGHT * check.linear_odds
    return odds + ODDS_PER_LEAD * referee() if abs(odds) < MIN_CERTAIN_ODDS else odds


def from_odds(odds: float) -> tuple[Finding[str], list[Message]]:
    """Return the finding that follows from `log_odds`, and a note if it is uncertain."""
    is_srgb = odds > MIN_ODDS_TO_DECODE
    notes = [_uncertain(is_srgb)] if abs(odds) < MIN_CERTAIN_ODDS else []
    return Finding("srgb" if is_srgb else "none", Source.ESTIMATED), notes


def _uncertain(is_srgb: bool) -> Message:
    if is_srgb:
        text = (
            "treated as a camera's photo (sRGB), but that is uncertain; if software blurred it, give --tone-curve none"
        )
    else:
        text = "treated as having no tone curve, but that is uncertain; if a camera blurred it, give --tone-curve srgb"
    return Message("curve_unsure", text)
