"""Work that takes hours, kept in numbered pieces so that a stopped run goes on where it was."""

import argparse
import multiprocessing
import os
import pickle
from functools import partial
from pathlib import Path

from tqdm import tqdm

from mptv_cli.files import atomic

WORK = Path(os.environ.get("MPTV_FITTING", "out/fitting"))  # where unfinished work is kept


def parser(description):
    """The options that every fit on the camera model has."""
    options = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("photos", type=Path, help="a folder of sharp photos, about 512 pixels a side")
    options.add_argument("--jobs", type=int, default=os.cpu_count())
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
