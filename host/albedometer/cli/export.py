from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from albedometer.core.atomic import replacing
from albedometer.core.errors import InputError

if TYPE_CHECKING:
    from albedometer.studies.study import Study

_FILE = click.Path(path_type=Path)
_STUDY_OPTIONS = (
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=_FILE),
    click.option("-o", "--output", type=_FILE, required=True, help="The file to write."),
    click.option(
        "--station", metavar="FILE", help="A station file. Logs and a result CSV need it."
    ),
    click.option(
        "--start",
        metavar="TIME",
        help="First time to take, as 2025-06-21; by default in the site's standard time, "
        "like the periods.",
    ),
    click.option("--end", metavar="TIME", help="First time not to take."),
    click.option(
        "--utc-offset",
        type=float,
        metavar="HOURS",
        help="The clock that cuts and labels periods, in place of the site's standard time.",
    ),
    click.option("--keep-low-sun", is_flag=True, help="Count records with the sun under 10° too."),
)


def study_options(function: Callable[..., None]) -> Callable[..., None]:
    """The arguments that `export` and `report` share."""
    for option in reversed(_STUDY_OPTIONS):
        function = option(function)
    return function


def open_study(
    inputs: tuple[Path, ...], output: Path, weather: Path | None = None, **options: Any
) -> "Study":
    from albedometer.formats.guard import check_outputs
    from albedometer.station.config import load_station
    from albedometer.studies.study import Study

    station = load_station(options["station"]) if options["station"] else None
    check_outputs([output], [*filter(Path.is_file, inputs), weather, station])
    options["station"] = station
    return Study.of(inputs, **options)


@click.command()
@study_options
@click.option(
    "--format",
    "tool",
    type=click.Choice(["table", "pvsyst", "sam", "pvlib", "bifacial-radiance"]),
    default="table",
    show_default=True,
    help="A table of all period values, or the tool that will read the file.",
)
@click.option(
    "--period",
    type=click.Choice(["hour", "day", "month", "year", "calendar-month", "all"]),
    help="By default the one that suits the format. calendar-month pools the years.",
)
@click.option(
    "--albedo",
    metavar="NAME",
    help="broadband (the default), unshaded, or a PV cell: csi, cdte, cigs, asi, perovskite.",
)
@click.option("--weather", type=_FILE, help="Your SAM CSV, TMY3 or EPW file, to put the albedo in.")
@click.option(
    "--fill",
    metavar="mean|VALUE",
    help="The albedo of a month that was never measured. Without it, that is refused.",
)
@click.option(
    "--spectrum",
    type=click.Choice(["albedo", "irradiance", "reflected_irradiance"]),
    help="For table and pvlib: write time by wavelength instead.",
)
def command(tool: str, output: Path, **options: Any) -> None:
    """Write period values for PVsyst, SAM, pvlib, bifacial_radiance or a spreadsheet.

    INPUT is a result file; or logs or an archive, with --station. Without --weather, pvsyst and
    sam get twelve monthly values, pvlib an hourly series, and bifacial-radiance a spectrum.
    """
    from albedometer.studies.export import export

    own = {key: options.pop(key) for key in ("period", "albedo", "weather", "fill", "spectrum")}
    if output.suffix.lower() in (".nc", ".parquet", ".xlsx", ".xls"):
        raise InputError("an export is text; end its name in .csv", output)
    done = export(open_study(output=output, weather=own["weather"], **options), tool, **own)
    if (output.suffix.lower() == ".epw") != (done.suffix == ".epw"):
        raise InputError(f"tools go by the ending, which must be {done.suffix} here", output)
    with replacing(output) as partial:
        partial.write_text(done.text, "utf-8")
    click.echo("\n".join([f"Wrote {output}.", *done.notes]))
