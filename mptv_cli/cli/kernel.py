"""mptv kernel make, show and estimate"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..errors import printable
from ..files.protection import Inputs
from ..psf import description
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
@click.argument("text", metavar="DESCRIPTION")
@OUTPUT
def make(text: str, output: Path) -> None:
    """Save the kernel of a description. Lengths are in pixels, angles in degrees counter-clockwise.

    \b
      gaussian:SIGMA            disk:RADIUS
      motion:LENGTH[,ANGLE]     moffat:FWHM[,BETA]
      airy:RADIUS[,OBSTRUCTION] (the radius of the first dark ring)

    \b
    Example:
      mptv kernel make motion:15,45 -o k.png
    """
    description.parse(text)
    from ..files import kernels
    from ..psf import models

    for notice in kernels.write(models.make(text), output):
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
    from ..tasks import kernel as task

    if output:
        Inputs([source]).protect_from(output)
    for line in task.show_kernel(source, settings, output):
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
    Inputs([image]).protect_from(output)
    from ..tasks import kernel as task

    for message in task.estimate_kernel(image, settings, output):
        say(message)
