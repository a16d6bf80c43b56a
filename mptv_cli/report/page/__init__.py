"""The summary as one static page. Its rows are data, which its script shows as text, a screenful at a time."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from string import Template
from typing import Any

Row = dict[str, Any]
_ROWS = re.compile(r'<script id="rows" type="application/json">(.*?)</script>', re.DOTALL)


def text(rows: list[Row], missed: Sequence[str] = ()) -> str:
    """The page, with the inputs that a stopped run `missed`.

    Its policy lets nothing run but its own script, and nothing load but pictures from files.
    """
    layout, style, script = (
        Path(__file__).with_name(f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in (style, script)
    )
    run = {"written": f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}", "missed": list(missed)}
    data = {name: json.dumps(value).replace("<", "\\u003c") for name, value in (("rows", rows), ("run", run))}
    return Template(layout).substitute(
        style=style, script=script, style_hash=style_hash, script_hash=script_hash, **data
    )


def rows_of(page: str) -> list[Row]:
    """The rows that are stored in a page that `text` made."""
    found = _ROWS.search(page)
    return json.loads(found[1]) if found else []
