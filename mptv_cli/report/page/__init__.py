"""The summary as one static page. Its rows are data, which its script shows as text, a screenful at a time."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from pathlib import Path
from string import Template
from typing import Any

Row = dict[str, Any]
_ROWS = re.compile(r'<script id="rows" type="application/json">(.*?)</script>', re.DOTALL)


def text(rows: list[Row]) -> str:
    """The page. Its policy lets nothing run but its own script, and nothing load but pictures beside it."""
    layout, style, script = (
        Path(__file__).with_name(f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in (style, script)
    )
    data = json.dumps(rows).replace("<", "\\u003c")
    return Template(layout).substitute(
        style=style, script=script, style_hash=style_hash, script_hash=script_hash, rows=data
    )


def rows_of(page: str) -> list[Row]:
    """Those of a page that `text` made."""
    found = _ROWS.search(page)
    return json.loads(found[1]) if found else []
