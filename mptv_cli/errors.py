"""The errors that are the user's to mend, and how their text is made safe to print."""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Control characters, line separators, direction overrides, and bytes of a file name that were not text.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class MptvError(ValueError):
    """Bad input. The message is one line that gives the cause and the way out."""


class UsageError(MptvError):
    """A bad option, setting or configuration file."""


class TooLarge(MptvError):
    """A file has more pixels than may be held."""


class KernelError(MptvError):
    """The kernel cannot be used."""


class TruthError(MptvError):
    """The ground truth does not go with the image."""


class MaskError(MptvError):
    """The mask does not go with the image."""


@contextmanager
def blaming(source: object, kernel: object = None, truth: object = None, mask: object = None) -> Iterator[None]:
    """Put the name of the file at fault before an error from code that knows no files."""
    try:
        yield
    except MptvError as error:
        culprit = {KernelError: kernel, TruthError: truth, MaskError: mask}.get(type(error))
        raise type(error)(f"{culprit or source}: {error}") from error


def printable(text: object) -> str:
    """`text` on one line, with nothing in it that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def require(module: str, feature: str, package: str, extra: str) -> Any:
    """An optional module, or an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MptvError(missing_extra(feature, package, extra)) from error


def missing_extra(feature: str, package: str, extra: str) -> str:
    """The message for an optional dependency that is absent."""
    return f"{feature} needs {package}; run: pip install '{package}' (or pip install '.[{extra}]' in mptv's checkout)"
