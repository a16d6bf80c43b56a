"""The search for the constants is seeded and can be resumed."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from conftest import ROOT

from fitting import cases, judge
from mptv_cli.solver.methods import constants


def test_cases_are_seeded():
    for kind in cases.WEIGHTS:
        assert (cases.draw(kind, 1).image == cases.draw(kind, 1).image).all()


def test_a_stopped_search_goes_on_from_its_state():
    table = json.loads(constants.PATH.read_text())
    table["photo"]["price"], table["photo"]["mu"] = 1e3, 0.123
    Path("state.json").write_text(json.dumps({"table": table, "done": [[0, "photo", "mu"]]}))
    words = [
        "--cases",
        "0.15",
        "--only",
        "price",
        "mu",
        "--state",
        Path("state.json").absolute(),
        "--output",
        Path("c.json").absolute(),
    ]
    run = subprocess.run([sys.executable, "-m", "fitting.search", *words], cwd=ROOT, capture_output=True, text=True)
    found = json.loads(Path("c.json").read_text())["photo"]
    assert "held out, after" in run.stdout and found["price"] < 1e3 and found["mu"] == 0.123


def test_the_judges_fit_finds_the_measure_that_matters():
    measures = np.random.default_rng(0).normal(size=(30, 6, 3))
    weights = judge.fit([np.column_stack([each, 2 * each[:, 1], np.ones(6)]) for each in measures])
    assert weights["score"][1] > 5 * max(abs(weights["score"][0]), abs(weights["score"][2]))
