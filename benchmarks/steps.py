"""Run `mptv` with the given arguments, and print the CPU seconds that each of its steps took, as JSON.

python benchmarks/steps.py deblur in.png --kernel k.npy
"""

import atexit
import json
import os
import time
from collections import Counter

seconds = Counter()
fft_seconds = []  # one for each pass of an FFT, appended to by any thread


def time_step(module, name):
    """Add up the time of `module.name` over all threads, and that of the FFTs within it."""
    step = getattr(module, name)

    def timed(*arguments):
        started, passes = time.process_time(), len(fft_seconds)
        result = step(*arguments)
        seconds[name] += time.process_time() - started
        seconds[f"{name} fft"] += sum(fft_seconds[passes:])
        return result

    setattr(module, name, timed)


def time_ffts(fourier):
    run = fourier._Pass.run

    def timed(*arguments):
        started = time.thread_time()
        run(*arguments)
        fft_seconds.append(time.thread_time() - started)

    fourier._Pass.run = timed


def main():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does before it imports NumPy
    from mptv_cli import cli
    from mptv_cli.inspection import measure  # noqa: F401 (imported now, so that it counts as starting up)
    from mptv_cli.restore import assess, frame, solving
    from mptv_cli.solver.core import fourier

    seconds["start"] = time.process_time()
    for module, name in ((frame, "inspect"), (solving, "solve"), (assess, "assess")):
        time_step(module, name)
    time_ffts(fourier)
    atexit.register(lambda: print(json.dumps({**seconds, "all": time.process_time()})))
    cli.main()


if __name__ == "__main__":
    main()
