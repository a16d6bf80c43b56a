"""mptv blur"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..errors import UsageError
from ..files.protection import Inputs
from ..psf.models import description
from ..settings import checked, resolve
from . import options
from .display import say


@click.command(cls=options.Command)
@click.argument("image", type=options.PATH)
@click.option(
    "--kernel", "-k", required=True, type=options.TEXT_PATH, metavar="KERNEL", help="A file or a description."
)
@click.option("--output", "-o", type=options.PATH, metavar="FILE", help="[default: NAME_blurred.png]")
@click.option("--noise", "sigma", default="0.003", show_default=True, metavar="SIGMA", help="On a [0, 1] scale.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Seeds the noise.")
@click.option(
    "--border",
    type=click.Choice(["crop", "reflect"]),
    default="crop",
    show_default=True,
    help="crop keeps only what a camera would have seen, and writes the matching OUTPUT_truth beside it; "
    "reflect keeps the size.",
)
@options.OVERWRITE
@options.settings("kernel", "voxel", "bit_depth", "max_pixels")
def blur(
    image: Path, kernel: str, output: Path | None, sigma: str, seed: int, border: str, overwrite: bool, **flags: Any
) -> None:
    """Make seeded test data from a sharp image. Nothing wraps around the borders.

    \b
    Example:
      mptv blur sharp.png --kernel disk:5 --noise 0.01 -o test.png
      mptv deblur test.png --kernel disk:5 --ground-truth test_truth.png
    """
    settings, noise = resolve(options.given(flags)), checked("noise", sigma) or 0.0
    if kernel in description.ESTIMATED:
        raise UsageError(f"kernel: {kernel!r} cannot blur; give a file or a description such as gaussian:1.6")
    named = output is not None
    output = options.default_output(output, image, "_blurred.png", overwrite)
    truth = (
        options.default_output(None, output, "_truth" + output.suffix, overwrite or named) if border == "crop" else None
    )
    for path in filter(None, (output, truth)):
        Inputs([image, kernel]).protect_from(path)
    from ..tasks import blur as task

    for notice in task.blur(image, kernel, settings, noise, seed, output, truth):
        say(f"note: {output}: {notice}")
    say(f"{image} -> {output}" + (f", with its ground truth in {truth}" if truth else ""))
