"""mptv compare"""

from __future__ import annotations

import sys
from statistics import fmean

import click

from ..batch.plan.request import Place
from ..errors import MptvError, printable
from . import options
from .display import say


@click.command()
@click.argument("images", type=options.TEXT_PATH)
@click.argument("truth", type=options.TEXT_PATH)
@click.option("--recursive", "-r", is_flag=True, help="Search the subfolders of a folder too.")
def compare(images: str, truth: str, recursive: bool) -> None:
    """Print PSNR and SSIM against a ground truth, parted by tabs. Folders are paired by name.

    \b
    Examples:
      mptv compare img_deblurred.png sharp.png
      mptv compare results/ originals/
    """
    from ..batch.plan import inputs
    from ..tasks import compare as task

    found, rows = list(inputs.expand(Place(images), recursive)), []
    if not found:
        raise MptvError(f"{images}: it holds no images; subfolders are searched only with --recursive")
    for item in found:
        try:
            rows.append(task.compare(item, Place(truth)))
        except MptvError as error:
            say(f"error: {error}")
            continue
        click.echo(("image\tpsnr\tssim\n" if len(rows) == 1 else "") + _row(printable(item.path), *rows[-1]))
    if len(rows) > 1:
        click.echo(_row("mean", *map(fmean, zip(*rows, strict=True))))
    sys.exit(len(rows) < len(found))


def _row(name: str, psnr: float, ssim: float) -> str:
    return f"{name}\t{psnr:.2f}\t{ssim:.4f}"
