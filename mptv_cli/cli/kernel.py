"""mptv kernel make, show and estimate"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .. import spec
from ..errors import printable
from ..settings import resolve
from . import options
from .display import say

OUTPUT = click.option(
    "--output", "-o", type=options.PATH, required=True, metavar="FILE", help="A .png, .tif, .npy, .fits or .csv."
)


@click.group()
def kernel() -> None:
    """Make, inspect or estimate a kernel."""


@kernel.command()
@click.argument("description")
@OUTPUT
def make(description: str, output: Path) -> None:
    """Save the kernel of a description. Lengths are in pixels, angles in degrees counter-clockwise.

    \b
      gaussian:SIGMA            disk:RADIUS
      motion:LENGTH[,ANGLE]     moffat:FWHM[,BETA]
      airy:RADIUS[,OBSTRUCTION] (the radius of the first dark ring)

    \b
    Example:
      mptv kernel make motion:15,45 -o k.png
    """
    spec.parse(description)
    from .. import psf
    from ..files import kernels

    for notice in kernels.write(psf.make(description), output):
        say(f"note: {output}: {notice}")


@kernel.command(cls=options.Command)
@click.argument("source", type=options.TEXT_PATH, metavar="KERNEL")
@click.option("--output", "-o", type=options.PATH, metavar="FILE.png", help="Also save the enlarged picture.")
@options.settings("kernel")
def show(source: str, output: Path | None, **flags: Any) -> None:
    """Print a kernel's size, centroid, warnings and an enlarged picture, as `deblur` would use it.

    \b
    Example:
      mptv kernel show psf.tif -o psf_large.png
    """
    settings = resolve(options.given(flags))
    from ..batch import tools

    if output:
        options.refuse_overwriting(output, source)
    for line in tools.show_kernel(source, settings, output):
        click.echo(printable(line))


@kernel.command()
@click.argument("image", type=options.PATH)
@OUTPUT
@click.option(
    "--size", "kernel_size", metavar="N", help="The longest blur to look for, in pixels. [default: automatic]"
)
@options.settings("linear", "max_pixels")
def estimate(image: Path, output: Path, **flags: Any) -> None:
    """Estimate the camera shake of a photo from the photo alone.

    \b
    Example:
      mptv kernel estimate shaken.jpg -o k.png --size 45
    """
    settings = resolve(options.given(flags))
    options.refuse_overwriting(output, image)
    from ..batch import tools

    for message in tools.estimate_kernel(image, settings, output):
        say(message)
