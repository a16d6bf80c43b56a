"""What each mechanism of estimation wins: the stored run of `benchmarks.quick`, over a run without that one."""

import numpy as np

from . import photos, quick
from .switches import SWITCHES
from .table import Table


def measure(options):
    rows = []
    for name, switch in SWITCHES.items():
        kinds = [kind for kind, make in photos.KINDS.items() if make in switch.kinds]
        won = {kind: -np.array(each) for kind, each in quick.changes(quick.run(options.pool, name, kinds)).items()}
        most = max(kinds, key=lambda kind: won[kind].mean())
        rows.append([switch.what, f"`{name}`", len(won["All"]), quick.mean_and_error(won["All"])])
        rows[-1] += [most, quick.mean_and_error(won[most])]
        print(*rows[-1], sep=" | ", flush=True)
    return {"mechanisms": Table(["Mechanism", "Switch", "Photos", "It wins, dB", "Most on", "There"], rows)}
