"""What each weights file was fitted on and against, so that a test can tell when one is stale."""

import hashlib
import json

from .stages import ROOT, STAGES, place

RECORD, PHOTO_IDS = "fitting/provenance.json", "fitting/photos.txt"


def digest(*paths):
    total = hashlib.sha256()
    for path in paths:
        total.update(path.read_bytes())
    return total.hexdigest()[:16]


def load(root=ROOT):
    return json.loads((root / RECORD).read_text("utf-8")) if (root / RECORD).exists() else {}


def record(name, photos, report, root=ROOT):
    """Note that a stage's files under `root` were fitted on these photos, against the weights that are there now."""
    (root / PHOTO_IDS).parent.mkdir(parents=True, exist_ok=True)
    (root / PHOTO_IDS).write_text("".join(f"{path.stem}\n" for path in photos), "utf-8")
    entry = {
        "wrote": {file: digest(place(file, root)) for file in STAGES[name].writes},
        "against": {file: digest(place(file, root)) for file in STAGES[name].needs},
        "photos": digest(root / PHOTO_IDS),
        "held out": report,
    }
    (root / RECORD).write_text(json.dumps(load(root) | {name: entry}, indent=1, ensure_ascii=False) + "\n", "utf-8")


def changed(name, root=ROOT):
    """The files that are no longer as they were when a stage was fitted."""
    entry, stage = load(root)[name], STAGES[name]
    known = entry["wrote"] | entry["against"]
    files = [file for file in (*stage.writes, *stage.needs) if known.get(file) != digest(place(file, root))]
    return files + [PHOTO_IDS] * (entry["photos"] != digest(root / PHOTO_IDS))
