"""Notes and warnings for the user. Programs test a message's `code`, so its text can be reworded freely."""

from __future__ import annotations

from typing import Self

SHARP, NOT_FOUND, TOO_SMALL, NO_EDGES = "sharp", "no_blur_found", "too_small", "no_edges"
UNCHANGED_CODES = (SHARP, NOT_FOUND, TOO_SMALL, NO_EDGES)  # codes of the warnings that the image was not deblurred
UNCHANGED = "so it was left as it is"  # the text of every warning in UNCHANGED_CODES contains this

# Every code that a job's warnings and notes may have.
CODES = frozenset(
    """
    axes beads_averaged bit_depth blank_frame blur_changed blur_found borders clipped compressed converted
    curve_unsure cut_off doubtful empty_frames few_stars flicker flux_shared interlaced kernel_background
    kernel_border kernel_coarse kernel_decoded kernel_framed kernel_from_part kernel_inverted kernel_made_grey
    kernel_moved kernel_negative kernel_off_centre kernel_pedestal kernel_refined kernel_resampled kernel_saved
    kernel_too_wide kernel_turned mask_in_alpha merged metadata_lost missing moved no_blur_found no_edges no_preview
    one_direction one_frame other_scene partly_kept pixel_shape precision_lost psf_misfit rescaled series
    setting_unused several_beads sharp sharpest_frame shrunk specks star_width too_small truth_shifted uncertain
    unfamiliar voxel_unit voxel_unknown
    """.split()  # noqa: SIM905
)
ANY_WARNING = "any"  # stands for the code of every warning


class Message(str):
    """A note or a warning: a string that also carries a stable `code`.

    It has no level of its own. It is a warning if it is in a list of warnings, and a note if it is in a list of notes.
    """

    code: str  # one stable word; docs/settings.md lists them

    def __new__(cls, code: str, text: str) -> Self:
        message = super().__new__(cls, text)
        message.code = code
        return message

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)
