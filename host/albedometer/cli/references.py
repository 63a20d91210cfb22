"""What several commands share: the options for a reference and a time range, and tables."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from albedometer.core.errors import InputError
from albedometer.core.times import utc_unless_zoned

if TYPE_CHECKING:
    import pandas as pd

    from albedometer.calibration.pairing import Choices
    from albedometer.formats.reference import ReferenceOptions
    from albedometer.station.site import Site

FILE = click.Path(path_type=Path)
_TAKE_MANY = ("--reference", "--down-reference")
_DAY_S = 86_400


class ManyFiles(click.Command):
    """Lets `--reference` take all the files that follow it, as a shell's wildcard gives them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread, option = [], None
        for arg in args:
            if arg.startswith("-"):
                option = own if (own := arg.partition("=")[0]) in _TAKE_MANY else None
            elif option and spread[-1] != option:
                spread.append(option)
            spread.append(arg)
        return super().parse_args(ctx, spread)


def _all_of(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


reading_options = _all_of(
    click.option(
        "--station", metavar="FILE", required=True, help="A station file, or the preset tudelft."
    ),
    click.option(
        "--reference",
        metavar="FILE...",
        multiple=True,
        type=FILE,
        help="Files or folders of one instrument that faces up.",
    ),
    click.option(
        "--reference-timezone",
        metavar="ZONE",
        help="Of its local times, as UTC or Europe/Madrid. By default the station's.",
    ),
    click.option(
        "--reference-label",
        type=click.Choice(["instant", "start", "middle", "end"]),
        help="What a plain table's times mark, if its rows are means.  [default: instant]",
    ),
    click.option("--month-first/--day-first", default=None, help="For its dates like 02/01/2023."),
    click.option(
        "--column",
        "columns",
        metavar="PART=NAME",
        multiple=True,
        help="Its column of global, direct, diffuse or reflected irradiance.",
    ),
)
range_options = _all_of(
    click.option(
        "--start", metavar="TIME", help="First time to take, as 2025-06-21; UTC by default."
    ),
    click.option("--end", metavar="TIME", help="First time not to take."),
)
pairing_options = _all_of(
    range_options,
    click.option(
        "--clock-offset",
        metavar="SECONDS",
        type=click.FloatRange(-400 * _DAY_S, 400 * _DAY_S),
        help="How far the reference's clock is ahead. By default found from clouds.",
    ),
    click.option(
        "--extension",
        type=click.Choice(["model", "linear"]),
        default="model",
        help="How spectra are extended to 320-1100 nm. linear: as in the thesis.",
    ),
    click.option(
        "--replace-function",
        nargs=2,
        metavar="OLD NEW",
        type=FILE,
        help="Replace the calibration function that the reference applied.",
    ),
    click.option(
        "--replace-start", metavar="TIME", help="First time to replace it at; UTC by default."
    ),
    click.option("--replace-end", metavar="TIME", help="First time not to."),
)
comparing_options = _all_of(
    click.option(
        "--down-reference",
        metavar="FILE...",
        multiple=True,
        type=FILE,
        help="Files or folders of one instrument that faces down.",
    ),
    pairing_options,
)


def reference_options(options: Mapping[str, Any], site: "Site") -> "ReferenceOptions":
    from dataclasses import replace

    from albedometer.formats.reference import Recalibration, ReferenceOptions
    from albedometer.formats.reference.data import COMPONENTS

    if any(isinstance(value, float) and math.isnan(value) for value in options.values()):
        raise InputError("nan is not a number that an option can take")
    columns = {part: name for part, _, name in (own.partition("=") for own in options["columns"])}
    if not all(part in COMPONENTS and name for part, name in columns.items()):
        raise InputError(f"give --column as PART=NAME, with a part of {', '.join(COMPONENTS)}")
    span = {
        key: utc_unless_zoned(options[name]).timestamp()
        for key, name in (("start_s", "replace_start"), ("stop_s", "replace_end"))
        if options.get(name)
    }
    functions = options.get("replace_function")
    if span and not functions:
        raise InputError("--replace-start and --replace-end need --replace-function")
    zone, month_first = options["reference_timezone"], options["month_first"]
    return ReferenceOptions(
        replace(site, timezone=zone) if zone else site,
        None if month_first is None else not month_first,
        columns,
        Recalibration(*functions, **span) if functions else None,
        options["reference_label"],
    )


def choices(options: Mapping[str, Any]) -> "Choices":
    from albedometer.calibration.pairing import Choices

    return Choices(
        options["extension"], options.get("band_integral", False), options["clock_offset"]
    )


def echo_facts(facts: Mapping[str, str]) -> None:
    for name, value in facts.items():
        click.echo(f"{name}: {value}")


def echo_table(table: "pd.DataFrame", formats: Mapping[str, str]) -> None:
    """With a blank line above. Text is set left and numbers right."""
    lines = [""] * (len(table) + 1)
    for name, column in table.reset_index().items():
        spec = formats.get(str(name), "")
        cells = [str(name), *("-" if own != own else format(own, spec) for own in column)]
        align = str.rjust if column.dtype.kind in "fiu" else str.ljust
        width = max(map(len, cells))
        lines = [f"{line}{align(own, width)}  " for line, own in zip(lines, cells, strict=True)]
    click.echo("\n".join(["", *(line.rstrip() for line in lines)]))
