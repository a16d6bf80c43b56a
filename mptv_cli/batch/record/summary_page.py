"""The summary as a page: each row with its kind, its pictures and a link that moves with the folder."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...errors import printable
from ...files import atomic
from ...messages import LEFT_ALONE
from ...report import page
from ..job import Outcome
from . import previews
from .resume import seen_from


def write(path: Path, outcomes: list[Outcome], others: set[str]) -> None:
    """As `summary.write`."""
    rows, kept = [_row(path, outcome) for outcome in outcomes], set(map(printable, others))
    with atomic.staged(path) as partial:  # which holds the lock while the old rows are read
        old: list[page.Row] = []
        with suppress(OSError, ValueError, TypeError):
            old = [dict(row) for row in page.rows_of(path.read_text("utf-8"))]
        rows += [row for row in old if row.get("input") in kept]
        partial.write_text(page.text(sorted(rows, key=lambda row: row["input"])), "utf-8", newline="")
    previews.remove(previews.folder_of(path), _pictures(old) - _pictures(rows))


def _row(path: Path, outcome: Outcome) -> dict[str, Any]:
    doubts = [warning for warning in outcome.warnings if warning.code not in LEFT_ALONE]
    kind = "failed" if outcome.error else "doubtful" if doubts else "unchanged" if outcome.warnings else "deblurred"
    row = {"input": printable(outcome.input), "status": outcome.status, "kind": kind, "seconds": outcome.seconds}
    row |= {key: outcome.measures.get(key) for key in ("confidence", "psnr", "clipped")}
    row["messages"] = [printable(text) for text in ([outcome.error] if outcome.error else outcome.warnings)]
    if outcome.output:
        row |= {"output": printable(Path(outcome.output).name), "link": _link(path, Path(outcome.output))}
    if shown := outcome.preview:
        row |= {"preview": _link(path, previews.folder_of(path) / shown["name"])} | {
            k: shown[k] for k in ("kernel", "view")
        }
    return row


def _link(page_path: Path, target: Path) -> str:
    return "./" + quote(os.fsencode(seen_from(page_path.parent, target)))


def _pictures(rows: list[page.Row]) -> set[str]:
    return {str(row["preview"]).rpartition("/")[2] for row in rows if row.get("preview")}
