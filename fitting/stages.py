"""The fits in their order: what each writes, and which earlier weights it is fitted against."""

from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Stage:
    """The module of its name does the work. It runs with no other weights than those that it `needs`."""

    writes: tuple
    needs: tuple
    toy: str  # options for a run of seconds, which shows only that it works


TRIAL = ("constants.json", "judge.npz")  # what it takes to solve with a kernel and to judge the result
STAGES = {
    "constants": Stage(("constants.json",), (), "--steps 1"),
    "volumes": Stage(("volume.json",), (), "--steps 1"),
    "blur_map": Stage(("blur_map.npz",), (), "--cases 40 --steps 3"),
    "sharpness": Stage(("blurred.json", "moving.json"), ("blur_map.npz",), "--cases 24"),
    "familiarity": Stage(("familiarity.json",), ("blur_map.npz",), "--cases 24"),
    "step": Stage(("step.npz",), (), "--steps 3"),
    "kernel_check": Stage(("kernel_check.npz",), ("blur_map.npz", "step.npz"), "--cases 40 --steps 3"),
    "judge": Stage(("judge.npz",), ("constants.json", "blur_map.npz", "step.npz"), "--cases 8 --steps 3"),
    "confidence": Stage(("confidence.json",), (*TRIAL, "blur_map.npz", "step.npz"), "--cases 8"),
    "rank": Stage(
        ("rank.json", "agreement.json"),
        (*TRIAL, "blur_map.npz", "step.npz", "kernel_check.npz", "confidence.json"),
        "--cases 3",
    ),
}


def place(name, root=ROOT):
    """Where a package under `root` keeps a weights file."""
    is_the_solvers = name in ("constants.json", "volume.json")
    return root / "mptv_cli" / ("solver/methods" if is_the_solvers else "psf/networks/weights") / name
