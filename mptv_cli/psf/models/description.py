"""The grammar of kernel descriptions such as "motion:15,45". It needs no NumPy, so mistakes are refused at once."""

from __future__ import annotations

import math
import re

from ...errors import UsageError
from ...settings import nearest

AUTO, DEFOCUS, STARS, BEADS = "auto", "defocus", "stars", "beads"
WIDEFIELD, CONFOCAL = "widefield", "confocal"
ESTIMATED = (AUTO, DEFOCUS, STARS)  # kernels that come from the image
WAYS = (
    "give a file (--kernel psf.png), a description (--kernel gaussian:1.6, disk:7 or motion:15,45), "
    "or have it estimated (--kernel auto)"
)
MEDIA = (("index", 0, 1.9, 0), ("sample_index", 0, 1.9, 0), ("depth", 0, 1000, 0))  # the depth is in µm
# For each model: its parameters as (name, lowest, highest, default). Lengths are in pixels.
MODELS: dict[str, tuple[tuple[str, float, float, float | None], ...]] = {
    "gaussian": (("sigma", 0.05, 100, None), ("sigma_z", 0, 100, 0)),
    "disk": (("radius", 0.1, 400, None),),
    "motion": (("length", 0.1, 800, None), ("angle", -360, 360, 0)),
    "moffat": (("fwhm", 0.1, 60, None), ("beta", 1.1, 100, 2.5)),
    "airy": (("radius", 0.3, 60, None), ("obstruction", 0, 0.9, 0)),
    WIDEFIELD: (("na", 0, 1.7, 0), ("nanometres", 0, 2000, 0), *MEDIA),  # 0: as the file says
    CONFOCAL: (("na", 0, 1.7, 0), ("excitation", 0, 2000, 0), ("emission", 0, 2000, 0), ("pinhole", 0, 10, 1), *MEDIA),
}


def is_description(text: str) -> bool:
    """Does this look like "auto" or "name:numbers", and not like the name of a file?"""
    named = text.partition(":")[0].strip().lower() in MODELS and not re.search(r"/|\.[a-zA-Z]{2,4}$", text)
    return text in ESTIMATED or named or bool(re.fullmatch(r"[A-Za-z]{3,}:[-+\d.,e\s]*", text))


def parse(text: str) -> tuple[str, dict[str, float]]:
    """The model's name and its parameters."""
    name, _, rest = (part.strip() for part in text.lower().partition(":"))
    if name not in MODELS:
        raise UsageError(f"kernel {text!r}: no such model; did you mean '{nearest(name, [*MODELS, *ESTIMATED])}'?")
    words, values = rest.split(",") if rest else [], {}
    for index, (key, low, high, default) in enumerate(MODELS[name]):
        try:
            values[key] = float(words[index]) if index < len(words) else math.nan if default is None else default
        except ValueError:
            values[key] = math.nan
        if not low <= values[key] <= high or len(words) > len(MODELS[name]):
            form = ",".join(parameter[0].upper() for parameter in MODELS[name])
            raise UsageError(f"kernel {text!r}: write {name}:{form}, with {key.upper()} from {low:g} to {high:g}")
    return name, values


def describe(name: str, values: dict[str, float]) -> str:
    """The inverse of `parse`."""
    numbers = list(values.values())[: 1 if name == "gaussian" and not values.get("sigma_z") else None]
    return f"{name}:{','.join(f'{value:g}' for value in numbers)}"


def may_have_depth(text: str) -> bool:
    """Does this description give a volume, for a stack?"""
    name, values = parse(text)
    return name in (WIDEFIELD, CONFOCAL) or bool(values.get("sigma_z"))
