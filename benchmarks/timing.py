"""Timing of whole processes."""

import os
import subprocess
import sys
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

MPTV = str(Path(sys.executable).with_name("mptv"))
# A child's peak memory starts from its parent's, so it is started from a parent that holds nothing.
LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9, os.waitstatus_to_exitcode(status))
"""


@contextmanager
def in_scratch_folder():
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        yield


def process(*words, repeats=1, cores=None, status=0):
    """The shortest time of a command, and its peak memory in GB, on the first `cores` cores or on all."""
    allowed, runs = sorted(os.sched_getaffinity(0))[:cores], []
    for _ in range(repeats):
        run = subprocess.run(
            [sys.executable, "-c", LAUNCHER, *map(str, words)],
            capture_output=True,
            text=True,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        seconds, memory, ending = map(float, run.stdout.splitlines()[-1].split())
        if ending != status:
            sys.exit(f"{words} ended with {ending}: {run.stderr}")
        runs.append((seconds, memory))
    return min(runs)
