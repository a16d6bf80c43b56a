"""A row for each image, as CSV or JSON."""

from __future__ import annotations

import csv
import io
import json
from pathlib import Path

from ..errors import UsageError, printable
from ..files import atomic
from ..files.protection import Inputs
from .job import Outcome

MEASURES = ("noise", "lambda", "rounds", "psnr", "ssim", "clipped")
COLUMNS = ("input", "output", "status", "seconds", *MEASURES, "message")
FORMULA_STARTS = ("=", "+", "-", "@")


def check_name(path: Path, sources: set[Path]) -> None:
    """Refuse a name before any work is done."""
    if path.suffix.lower() not in (".csv", ".json"):
        raise UsageError(f"{path}: a summary's name must end in .csv or .json")
    Inputs(sources).protect_from(path)


def write(path: Path, outcomes: list[Outcome]) -> None:
    """Write the rows in the order of their inputs' names."""
    rows = [
        [
            o.input,
            o.output,
            o.status,
            round(o.seconds, 3),
            *map(o.measures.get, MEASURES),
            o.error or "; ".join(o.warnings),
        ]
        for o in sorted(outcomes, key=lambda outcome: outcome.input)
    ]
    if path.suffix.lower() == ".json":
        atomic.write_text(path, json.dumps([dict(zip(COLUMNS, row, strict=True)) for row in rows], indent=1) + "\n")
        return
    text = io.StringIO()
    csv.writer(text).writerows([COLUMNS, *([_inert(cell) for cell in row] for row in rows)])
    # Spreadsheets read UTF-8 only after a byte-order mark.
    atomic.write_text(path, ("" if text.getvalue().isascii() else "\ufeff") + text.getvalue())


def _inert(cell: object) -> object:
    """Text that a spreadsheet will not take for a formula."""
    if not isinstance(cell, str):
        return cell
    return ("'" if cell.lstrip().startswith(FORMULA_STARTS) else "") + printable(cell)
