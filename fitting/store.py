"""A stage's folder: its cases in numbered pieces, so that a stopped run goes on where it was, and what it gives."""

import argparse
import json
import multiprocessing
import os
import pickle
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mptv_cli.files import atomic

WORK = Path(os.environ.get("MPTV_FITTING", "out/fitting"))  # `python -m fitting` names one for each stage
REPORT = "report.txt"
HELD_OUT = 4  # one scene in so many is never trained on, and one case in so many has such a scene


def photos_in(folder):
    return sorted(path for path in Path(folder).glob("*") if path.suffix.lower() in (".jpg", ".jpeg", ".png"))


def parser(description, **sizes):
    """A stage's options. `sizes` are its counts, such as of cases or steps, with their defaults."""
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("photos", type=Path)
    options.add_argument("--jobs", type=int, default=os.cpu_count())
    for name, default in sizes.items():
        options.add_argument(f"--{name}", type=int, default=default)
    return options


def _piece(name, make, number):
    path = WORK / name / f"{number}.pickle"
    if not path.exists():
        made = pickle.dumps(make(number))
        with atomic.staged(path) as staged:
            staged.write_bytes(made)
    return path


def pieces(name, make, count, jobs):
    """`make(number)` for every number below `count`; those that an earlier run made are read."""
    with multiprocessing.Pool(jobs) as pool:
        paths = list(tqdm(pool.imap(partial(_piece, name, make), range(count)), name, count, disable=None))
    return [pickle.loads(path.read_bytes()) for path in paths]


def is_held_out(number):
    return number % HELD_OUT == 0


def split_cases(make, options):
    """The cases to fit on, and those that are held out. `make(photos, number)` gives one, or None."""
    made = pieces(make.__name__, partial(make, options.photos), options.cases, options.jobs)
    return ([case for n, case in enumerate(made) if case and is_held_out(n) == held] for held in (False, True))


def save_model(name, model):
    atomic.write_text(WORK / f"{name}.json", json.dumps(model) + "\n")
    return model


def save_arrays(name, arrays):
    with atomic.staged(WORK / f"{name}.npz") as staged, atomic.writer(staged) as file:
        np.savez_compressed(file, **arrays)


def report(line):
    """A figure on held-out cases, which is kept with the weights."""
    print(line, flush=True)
    atomic.append_text(WORK / REPORT, line + "\n")
