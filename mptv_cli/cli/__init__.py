"""The `mptv` command. Command modules import the heavy parts only when they run, so help is instant."""

from __future__ import annotations

import gc
import io
import os
import sys

import click

from .. import __version__
from ..errors import MptvError, UsageError
from ..system import notices, signals
from .blur import blur
from .compare import compare
from .deblur import deblur
from .display import say
from .kernel import kernel
from .run import run
from .sweep import sweep


@click.group(
    commands=[deblur, run, kernel, sweep, blur, compare], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(__version__, prog_name="mptv", message="%(prog)s %(version)s")
def mptv() -> None:
    """Deblur photos, scans, and microscope or telescope frames, with nothing to tune.

    \b
    Examples:
      mptv deblur img.png --kernel k.png
      mptv deblur shaken.jpg --kernel auto
      mptv deblur scans/ --kernel gaussian:1.6 --output-dir sharp/
    """


def _notice(text: str, urgent: bool) -> None:
    context = click.get_current_context(silent=True)
    if urgent or (context and not context.params.get("quiet")):
        say(text)
    if text == notices.COMPILING and context and context.params.get("threads") != 1:
        from ..system.resources import cores
        from . import ahead

        if cores() > 1:
            ahead.start()


def _open_closed_streams() -> None:
    """A script may close a standard stream. Its number would then go to the next file opened, such as an output."""
    for name in ("stdin", "stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115


def main() -> None:
    """Run the command, and turn every expected failure into one line and an exit status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our own threads fill the cores
    _open_closed_streams()
    gc.set_threshold(100_000)  # importing Numba makes many lasting objects; sweeping them is wasted time
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may have letters that its code page lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    notices.listeners[:] = [_notice]
    try:
        signals.exit_on_signals()
        mptv(prog_name="mptv")
    except signals.Stopped as stopped:
        signals.finish(stopped)
        raise
    except MptvError as error:
        say(f"error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        say(f"error: {error.filename or 'input or output'}: {error.strerror}; check the path")
        sys.exit(1)
    finally:
        gc.freeze()  # and so is sweeping them at exit
