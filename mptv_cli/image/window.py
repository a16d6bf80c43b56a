"""Rectangular parts of an image."""

from __future__ import annotations

Window = tuple[slice, ...]  # a slice for each axis of space


def whole(size: tuple[int, ...]) -> Window:
    """The window that holds every pixel."""
    return tuple(slice(0, n) for n in size)


def within(inner: Window, outer: Window) -> Window:
    """`inner` measured from the corner of `outer`."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def extent(window: Window) -> tuple[int, ...]:
    """The length of each side."""
    return tuple(span.stop - span.start for span in window)


def overlap(first: Window, second: Window) -> Window:
    """What two windows share. If they do not meet, a side of it is not above 0."""
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))


def placed(inner: Window, outer: Window) -> Window:
    """The inverse of `within`."""
    return tuple(slice(a.start + b.start, a.stop + b.start) for a, b in zip(inner, outer, strict=True))
