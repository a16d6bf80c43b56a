"""Fit the default method's constants and write `constants.json`. `python -m fitting.search`

A coordinate search for the mean PSNR over seeded cases. It starts from the file as it stands. After the search,
each constant is dropped if doing without it costs under 0.05 dB. Progress is kept in out/, so a run that was
stopped goes on where it was. Cases that the search never sees are scored before and after.
"""

import argparse
import copy
import dataclasses
import json
import multiprocessing
from pathlib import Path

import numpy as np

from mptv_cli.files import atomic
from mptv_cli.image.canvas import Canvas
from mptv_cli.image.frame import Frame
from mptv_cli.psf.kernels import trim
from mptv_cli.psf.record import Psf
from mptv_cli.restore.decision import decide
from mptv_cli.settings import Settings
from mptv_cli.solver.methods import constants, content
from mptv_cli.solver.solve import Solver
from mptv_cli.system.progress import Progress, no_tick

from . import cases

HELD_OUT = 500  # the number of the first case that is only reported
CHOSEN = ("rounds", "inner", "detail_steps", "reach", "sky")  # chosen for time, and the last against dark rings
WORTH = 0.05  # dB that a constant must earn, on the kind of case where it earns most
LEAST_GAIN = 0.004  # dB over the cases that a step touches; less is taken for chance
FIRST_STEP = 1.5  # a factor; it shrinks with each pass
_posed = []  # in each worker: (case, frame, problems)


def _prepare(collection):
    for case in collection:
        frame, psf = Frame(case.image), Psf(trim(case.kernel), measured=True, linear=case.linear)
        _posed.append((case, frame, decide(frame, psf, Settings(), None, Progress(no_tick)).problems))


def _score(task):
    table, index = task
    case, frame, problems = _posed[index]
    canvas = Canvas(frame, frame.whole, None)
    for part, problem in problems:
        solver = Solver(problem, Settings(), frame.whole, 1e12, constants.Constants.from_table(table))
        solver.run(1, canvas.writer(np.s_[:] if part.channel is None else part.channels, problem.survey.contrast))
    return case.psnr(canvas.image)


def _touched(section, index):
    survey = _posed[index][2][0][1].survey
    if section in constants.CONTENTS:
        return content.shares(survey, "auto")[section] > 0.1
    return section == "shared" or (survey.lamps if section == "lamps" else survey.linear)


def _removable(table):
    """Constants that have a neutral value, or the photo recipe's, to fall back on."""
    neutral = {field.name for field in dataclasses.fields(constants.Laws) if field.default is not dataclasses.MISSING}
    return [
        (section, key)
        for section, values in table.items()
        for key in values
        if section != "photo" and key not in CHOSEN and (section != "shared" or key in neutral)
    ]


class Search:
    """The table so far, and its score on each case."""

    def __init__(self, pool, table, count):
        self.pool, self.table, self.count = pool, table, count
        self.scores = self.score(table, range(count))

    def score(self, table, indices):
        return np.array(self.pool.map(_score, [(table, index) for index in indices], 1))

    def attempt(self, section, key, value, good):
        """Set a constant, or with None drop it, if the gains on the cases that it touches are `good`."""
        table, indices = copy.deepcopy(self.table), [n for n in range(self.count) if _touched(section, n)]
        if value is None:
            del table[section][key]
        else:
            table[section][key] = float(f"{value:.3g}")
        scores = self.score(table, indices)
        if not indices or not good(scores - self.scores[indices], indices):
            return False
        self.table, self.scores[indices] = table, scores
        return True

    def prune(self, section, key):
        def cheap(gains, indices):
            kinds = np.array([_posed[n][0].kind for n in indices])
            return all(gains[kinds == kind].sum() > -WORTH * max(np.sum(kinds == kind), 4) for kind in set(kinds))

        self.attempt(section, key, None, cheap)

    def improve(self, section, key, step):
        def better(gains, _):  # a loss counts for more than a gain, so that no kind is traded away
            return np.mean(np.where(gains < 0, 1.5 * gains, np.minimum(gains, 1))) > LEAST_GAIN

        for factor in (step, 1 / step):
            moves = 0
            while moves < 4 and self.attempt(section, key, self.table[section][key] * factor, better):
                moves += 1
            if moves:
                return


def report(search, label, table):
    held = range(search.count, len(_posed))
    scores, kinds = search.score(table, held), np.array([_posed[n][0].kind for n in held])
    by_kind = ", ".join(f"{kind} {scores[kinds == kind].mean():.2f}" for kind in cases.WEIGHTS if kind in kinds)
    print(
        f"held out, {label}: {scores.mean():.2f} dB with {sum(map(len, table.values()))} constants ({by_kind})",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=float, default=2, help="for each unit of a kind's weight")
    parser.add_argument("--passes", type=int, default=1)
    parser.add_argument("--only", nargs="*", default=[], help="sections or constants; by default all")
    parser.add_argument("--state", type=Path, default=Path("out/fit.json"))
    parser.add_argument("--output", type=Path, default=constants.PATH)
    options = parser.parse_args()
    start = json.loads(constants.PATH.read_text())
    state = json.loads(options.state.read_text()) if options.state.exists() else {"table": start, "done": []}
    fitted = cases.collection(options.cases)
    collection = fitted + cases.collection(options.cases, HELD_OUT)
    _prepare(collection)
    forks = multiprocessing.get_start_method() == "fork"  # else each worker poses the cases for itself
    with multiprocessing.Pool(initializer=_prepare, initargs=([] if forks else collection,)) as pool:
        search = Search(pool, state["table"], len(fitted))
        report(search, "before", start)
        keys = [(section, key) for section, values in start.items() for key in values if key not in CHOSEN]
        tasks = [(n, *name) for n in range(options.passes) for name in keys] + [
            ("prune", *name) for name in _removable(start)
        ]
        for task in tasks:
            number, section, key = task
            if list(task) in state["done"] or (options.only and not {section, key} & set(options.only)):
                continue
            if number == "prune":
                search.prune(section, key)
            else:
                search.improve(section, key, FIRST_STEP ** (0.6**number))
            print(
                f"{section}.{key} = {search.table[section].get(key, 'dropped')}: {search.scores.mean():.3f} dB",
                flush=True,
            )
            state = {"table": search.table, "done": [*state["done"], list(task)]}
            atomic.write_text(options.state, json.dumps(state))
        report(search, "after", search.table)
    atomic.write_text(options.output, json.dumps(search.table, indent=1) + "\n")
    options.state.unlink(missing_ok=True)


if __name__ == "__main__":
    main()
