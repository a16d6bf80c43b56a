"""The summary as a page: each row with its kind, its pictures and a link that moves with the folder."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote_to_bytes

from ...errors import printable
from ...files import atomic
from ...messages import LEFT_ALONE
from ...report import page
from ..job import UP_TO_DATE, Outcome
from . import previews
from .resume import seen_from

SHOWN_BY_BROWSERS = (".png", ".jpg", ".jpeg", ".webp", ".bmp", ".gif", ".avif")


def write(path: Path, outcomes: list[Outcome], others: set[str], missed: list[str]) -> None:
    """Write the page; see `summary.write_all`. A row of an earlier run stays for as long as its result does."""
    rows, kept = [_row(path, outcome) for outcome in outcomes], set(map(printable, others))
    inputs, links = {(row["input"], row["series"]) for row in rows}, {row.get("link") for row in rows}

    def stays(row: page.Row) -> bool:
        if (row["input"], row.get("series")) in inputs:
            return False
        if "link" not in row:
            return row["input"] in kept
        return row["link"] not in links and (path.parent / os.fsdecode(unquote_to_bytes(row["link"]))).exists()

    with atomic.staged(path) as partial:  # which holds the lock while the old rows are read
        old: list[page.Row] = []
        with suppress(OSError, ValueError, TypeError, KeyError):
            old = [dict(row) for row in page.rows_of(path.read_text("utf-8"))]
            rows += [row | {"status": UP_TO_DATE} if "link" in row else row for row in old if stays(row)]
        rows.sort(key=lambda row: (row["input"], row.get("series") or 0))
        partial.write_text(page.text(rows, list(map(printable, missed))), "utf-8", newline="")
    previews.remove(previews.folder_of(path), _pictures(old) - _pictures(rows))


def _row(path: Path, outcome: Outcome) -> dict[str, Any]:
    doubts = any(warning.code not in LEFT_ALONE for warning in outcome.warnings)
    kind = "failed" if outcome.error else "doubtful" if doubts else "unchanged" if outcome.unchanged else "deblurred"
    row = {"input": printable(outcome.input), "status": outcome.status, "kind": kind, "seconds": outcome.seconds}
    row |= {key: outcome.measures.get(key) for key in ("confidence", "psnr")}
    row["messages"] = [printable(text) for text in ([outcome.error] if outcome.error else outcome.warnings)]
    row["notes"] = [printable(note) for note in outcome.notes if note.code != "kernel_saved"]
    row |= {"series": outcome.series, "original": _link(path, Path(outcome.input))}
    if outcome.output:
        row |= {"output": printable(Path(outcome.output).name), "link": _link(path, Path(outcome.output))}
    if outcome.output and (shown := outcome.preview):
        row |= {"preview": _link(path, previews.folder_of(path) / shown["name"])}
        row |= {key: shown[key] for key in ("kernel", "view")}
        viewable = all(name.lower().endswith(SHOWN_BY_BROWSERS) for name in (outcome.input, outcome.output))
        row["full"] = viewable and shown.get("whole", False)
    return row


def _link(page_path: Path, target: Path) -> str:
    return "./" + quote(os.fsencode(seen_from(page_path.parent, target)))


def _pictures(rows: list[page.Row]) -> set[str]:
    return {str(row["preview"]).rpartition("/")[2] for row in rows if row.get("preview")}
