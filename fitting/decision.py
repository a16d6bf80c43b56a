"""The decision before a solve, for stages that must not depend on the networks that look for ringing."""

from unittest import mock

from mptv_cli.restore import decision
from mptv_cli.restore.options import Options
from mptv_cli.system.progress import Progress, no_tick


def decided(frame, psf, settings):
    """The kernel is as much in error as its record says, and no more."""
    with mock.patch.object(decision, "kernel_error", return_value=0.0):
        return decision.decide(frame, psf, settings, Options(), Progress(no_tick))
