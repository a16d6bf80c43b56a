"""A measured table: kept as data with where it came from, and drawn into the manual from that."""

import json
import os
import platform
import re
import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent
RESULTS = Path(__file__).with_name("results")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PLACE = re.compile(r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


@dataclass(frozen=True)
class Table:
    """Floats are shown with two decimals."""

    heading: list
    rows: list

    def text(self):
        def line(cells):
            return "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |\n"

        return line(self.heading) + "|---" * len(self.heading) + "|\n" + "".join(map(line, self.rows))


def origin():
    """The commit, marked if the package differs from it, and the machine."""

    def git(*words):
        return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True).stdout.strip()

    listed = Path("/proc/cpuinfo").read_text() if platform.system() == "Linux" else ""
    processor = next(iter(re.findall(r"model name\s*: (.*)", listed)), platform.machine())
    return {
        "commit": (git("rev-parse", "--short", "HEAD") or "unknown")
        + " with changes" * bool(git("status", "-s", "mptv_cli")),
        "machine": f"{os.cpu_count()} cores of {processor}, {platform.system()}, Python {platform.python_version()}",
    }


def save(name, table, command):
    """Keep a table under the name by which the manual calls for it."""
    data = {"command": command, **origin(), **asdict(table)}
    rows = ",\n".join(
        f"  {json.dumps(row, ensure_ascii=False)}"
        for row in json.loads(json.dumps(data.pop("rows")), parse_float=_rounded)
    )
    head = json.dumps(data, ensure_ascii=False, indent=1).removesuffix("\n}")
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{name}.json").write_text(f'{head},\n "rows": [\n{rows}\n ]\n}}\n', "utf-8")


def load(name):
    return json.loads((RESULTS / f"{name}.json").read_text("utf-8"))


def filled(page):
    """A page's text, with each of its tables as the data has it."""

    def drawn(place):
        data = load(place[2])
        source = f"<sub>`{data['command']}` at {data['commit']}, on {data['machine']}.</sub>"
        return f"{place[1]}{Table(data['heading'], data['rows']).text()}\n{source}\n{place[3]}"

    return PLACE.sub(drawn, page.read_text("utf-8"))


def _rounded(text):
    return round(float(text), 4)
