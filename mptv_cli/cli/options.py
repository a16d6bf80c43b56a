"""Options that several commands share. The flags of the settings are made from their rules."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..errors import UsageError
from ..settings import DEFAULTS, PRESETS, REGIONS, RULES, Rule

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
PATH = click.Path(path_type=Path, readable=False)
TEXT_PATH = click.Path(readable=False)  # stays as written, for patterns and descriptions
METAVARS = dict.fromkeys(REGIONS, "X,Y,W,H") | {"voxel": "Z,XY", "frames": "FIRST-LAST"}
HEADINGS = {
    "look": "The look of the result",
    "kernel": "Reading the kernel",
    "stack": "Stacks",
    "output": "Output",
    "resources": "Resources",
    "solver": "The solver, for experts",
}


class Command(click.Command):
    """A command whose help groups the settings under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Options", *HEADINGS.values())}
        for option in self.get_params(ctx):
            if row := option.get_help_record(ctx):
                rule = RULES.get(option.name or "")
                groups[HEADINGS[rule.section] if rule else "Options"].append(row)
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, listed in the order given."""

    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def settings(*wanted: str) -> Decorator:
    """The flags of the settings whose section or key is named. A flag that is not given comes as None."""
    return together(*(_flag(key, rule) for key, rule in RULES.items() if key in wanted or rule.section in wanted))


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that the user gave."""
    return {key: value for key, value in flags.items() if value is not None}


def default_output(output: Path | None, source: Path, ending: str, overwrite: bool) -> Path:
    """The output that was named, or one beside the source, which must then be free."""
    if output is None:
        output = source.with_name(source.stem + ending)
        if output.exists() and not overwrite:
            raise UsageError(f"{output}: this file exists; use --overwrite, or name the output with -o")
    return output


def _flag(key: str, rule: Rule) -> Decorator:
    name, default = "--" + key.replace("_", "-"), DEFAULTS[key]
    if rule.kind is bool:
        return click.option(f"{name}/--no-{name[2:]}", key, default=None, help=rule.help)
    metavar = "|".join(rule.choices) or {int: "N", float: "X"}.get(rule.kind, METAVARS.get(key, "NAME"))
    return click.option(
        name,
        key,
        metavar=metavar,
        help=rule.help + ("" if default is None else f" [default: {default}]"),
        shell_complete=_completer(rule.choices),
    )


def _completer(choices: tuple[str, ...]) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    return lambda context, option, start: [choice for choice in choices if choice.startswith(start)]


KERNEL = click.option(
    "--kernel",
    "-k",
    type=TEXT_PATH,
    metavar="KERNEL",
    help="A file, a pattern such as '{stem}_psf.png', 'auto', 'defocus', 'stars', or a description: "
    "gaussian:SIGMA, disk:RADIUS, "
    "motion:LENGTH,ANGLE, moffat:FWHM,BETA, airy:RADIUS,OBSTRUCTION, widefield:NA,NANOMETRES,INDEX, "
    "confocal:NA,EXCITATION,EMISSION,PINHOLE.",
)
PRESET = click.option(
    "--preset", metavar="|".join(PRESETS), help="A named set of settings.", shell_complete=_completer(tuple(PRESETS))
)
CONFIG = click.option("--config", type=PATH, metavar="FILE", help="Settings in YAML. Flags beat them.")
OVERWRITE = click.option(
    "--overwrite", is_flag=True, default=None, help="Redo everything, and replace whatever is there."
)
BATCH = together(
    click.option(
        "--jobs", "-j", "workers", type=click.IntRange(1), metavar="N", help="Images at a time. [default: automatic]"
    ),
    OVERWRITE,
    click.option("--dry-run", is_flag=True, help="Show what would be done or skipped, and why."),
    click.option("--fail-fast", is_flag=True, help="Stop at the first failure."),
    click.option(
        "--summary",
        type=PATH,
        multiple=True,
        metavar="FILE",
        help="A page of pictures, .html; or a row for each image, .csv or .json.",
    ),
    click.option("--shard", metavar="I/N", help="Do only part I of N."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--quiet", "-q", is_flag=True, help="Print failures only."),
)
