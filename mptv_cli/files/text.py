"""Text files as editors and spreadsheets save them, and tables of numbers in them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ..errors import MptvError
from .names import unreadable

MAX_BYTES = 128 * 2**20  # of a kernel in text
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?((\d++[.,]?\d*+|[.,]\d+)([ed][-+]?\d+)?|nan|inf)%?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|//|^\s*%")  # a spreadsheet's #DIV/0! is a bad cell, not a comment
_DECORATION = str.maketrans({"\u2212": "-", "\ufeff": "", "\x1a": ""} | dict.fromkeys("[](){}\u00a0\u202f", " "))


def read_text(path: Path, most_bytes: int, errors: str = "strict") -> str:
    """UTF-8, or UTF-16 or -32 as the first bytes show. `errors` is as for `bytes.decode`."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from error
    if len(data) > most_bytes:
        raise MptvError(f"{path}: it is past the limit of {most_bytes / 2**20:g} MB; is this the right file?")
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise MptvError(f"{path}: line {line} is in an unknown encoding; save the file as UTF-8") from error


def parse_table(text: str) -> list[list[float]]:
    """The block of numbers in `text`. Titles, comments, and the labels of rows and columns are passed over."""
    lines = [_COMMENT.split(line.translate(_DECORATION))[0].rstrip() for line in text.splitlines()]
    separator = _separator(lines)
    rows = [(number, cells) for number, line in enumerate(lines, 1) if any(cells := _cells(line, separator))]
    numeric = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if not numeric:
        raise MptvError("it holds no table of numbers; give an image, a .npy or .mat file, or rows of numbers")
    rows = _without_labels(rows[numeric[0] : numeric[-1] + 1], had_heading=numeric[0] > 0)
    for number, cells in rows:
        if bad := [cell for cell in cells if not _NUMBER.fullmatch(cell)]:
            raise MptvError(f"line {number}: {bad[0][:30]!r} is not a number; correct it, or start the line with #")
        if len(cells) != len(rows[0][1]):
            raise MptvError(
                f"line {number} has {len(cells)} values but line {rows[0][0]} has {len(rows[0][1])}; "
                "make the rows equally long, and start titles with #"
            )
    return [[_value(cell) for cell in cells] for _, cells in rows]


def _separator(lines: list[str]) -> str | None:
    """What parts the cells; None for white space. A comma does so only where it cannot be a decimal mark."""
    data = [re.sub('"[^"]*"', "0", line).strip(" ;") for line in lines if not re.search("[A-CF-Za-cf-z]{2}", line)]
    body = "\n".join(line for line in data if re.search(r"\d", line)) or "\n".join(lines)
    for mark in ";\t|":
        if re.search(rf"[^\s,]\s*{re.escape(mark)}", body):
            return mark
    spaced = re.search(r"\d +[-+]?\d", body) and all(map(_NUMBER.fullmatch, body.replace(";", " ").split()))
    return "," if "," in body and not spaced else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator == ",":  # a quoted comma is a decimal mark
        line = re.sub('"[^"]*"', lambda quoted: quoted[0].replace(",", "."), line)
    cells = [cell.strip(" \t\"'") for cell in line.rstrip(",; \t|").split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """More than half numbers. A row with one bad cell is still data, so that it is reported, not skipped."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) > len(filled)


def _without_labels(rows: list[tuple[int, list[str]]], had_heading: bool) -> list[tuple[int, list[str]]]:
    """Drop empty leading columns, and the names or running numbers that data frames put on rows and columns."""

    def counts_up(cells: list[str]) -> bool:
        return len(cells) > 2 and any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))

    while not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    top = rows[0][1]
    fractional = any(re.search("[.,]", cell) for _, cells in rows for cell in cells)
    if len(rows) > 1 and (counts_up(top[1:]) if not top[0] else counts_up(top) and fractional):
        rows, had_heading = rows[1:], True
    left = [cells[0] for _, cells in rows]
    if not any(map(_NUMBER.fullmatch, left)) or (counts_up(left) and len(top) > 1 and (had_heading or fractional)):
        rows = [(number, cells[1:]) for number, cells in rows]
    return rows


def _value(cell: str) -> float:
    number = float(cell.lower().rstrip("%").replace(",", ".").replace("d", "e"))
    return number / 100 if cell.endswith("%") else number
