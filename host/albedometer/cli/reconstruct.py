from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from albedometer.cli.references import range_options
from albedometer.core.errors import InputError

if TYPE_CHECKING:
    from albedometer.pipeline.job import Job, Observations, Tally
    from albedometer.sky import Swarm
    from albedometer.station.config import Station

_FILE = click.Path(path_type=Path)
_EACH = "{station}"
_SWARM_OPTIONS = (
    "smarts",
    "seed",
    "pollution",
    "alpha1",
    "alpha2",
    "single_scattering_albedo",
    "asymmetry",
)


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=_FILE)
@click.option(
    "--station",
    "stations",
    metavar="FILE",
    multiple=True,
    required=True,
    help="A station file, or the preset tudelft. Repeat it for a fleet.",
)
@click.option("-o", "--output", type=_FILE, required=True, help="Ends in .nc, .parquet or .csv.")
@click.option(
    "--spectra/--no-spectra",
    default=None,
    help="Write full spectra. By default only NetCDF gets them.",
)
@click.option("--plot", type=_FILE, help="Also save a figure (.png, .svg or .pdf).")
@range_options
@click.option("--resample", metavar="STEP", help="Average the readings first: 1min, up to 1h.")
@click.option("--calibration", metavar="NAME", help="Use this one for all records.")
@click.option("--ground", metavar="CLASS|FILE", help="Such as grass, or a reflectance file.")
@click.option(
    "--ground-method",
    type=click.Choice(["mixture", "forest"]),
    default="mixture",
    help="forest: the thesis's, for the reflected spectrum. It needs --ground.",
)
@click.option(
    "--response",
    "responses",
    metavar="NAME=FILE",
    multiple=True,
    help="A further PV cell: two columns, wavelength and spectral response.",
)
@click.option("--weather", type=_FILE, help="A table of time, temp_air, relative_humidity, ...")
@click.option("--sky-classes", type=_FILE, help="The thesis's sky-class file.")
@click.option(
    "--method",
    type=click.Choice(["allsky", "pso"]),
    help="allsky (the default), or the thesis's particle swarm for clear skies.",
)
@click.option("--smarts", metavar="DIR", type=_FILE, help="Run the swarm on your SMARTS 2.9.5.")
@click.option("--seed", type=int, help="Of the swarm.")
@click.option("--pollution", type=int, help="For the swarm: 1 (pristine) to 4 (severe).")
@click.option("--alpha1", type=float, help="For the swarm: Ångström exponent below 500 nm.")
@click.option("--alpha2", type=float, help="For the swarm: Ångström exponent above 500 nm.")
@click.option("--single-scattering-albedo", type=float, help="For the swarm: of the aerosol.")
@click.option("--asymmetry", type=float, help="For the swarm: of the aerosol.")
@click.option(
    "--skip-bad-rows", is_flag=True, help="Count unreadable CSV rows instead of stopping."
)
@click.option("--scheduler", metavar="ADDRESS", help="Spread the work over a Dask cluster.")
def command(stations: tuple[str, ...], **options: Any) -> None:
    """Turn logs into spectra and albedo.

    LOG is a log file, a TU Delft raw CSV, a folder of them, or the collector's archive. For a
    fleet, put {station} in the output's name, and in LOG unless it is an archive. An interrupted
    run goes on where it stopped when it is started again.
    """
    from albedometer.formats.figure import check_figure_path, save_overview
    from albedometer.pipeline.overview import Overview
    from albedometer.station.config import load_station

    fleet = [load_station(source) for source in stations]
    if len(fleet) > 1:
        _check_fleet(fleet, options)
    for job in [_job(station, options) for station in fleet]:
        if options["plot"] is None:
            _report(job, job.run())
            continue
        plot, overview = _for(job.station, options["plot"]), Overview()
        check_figure_path(plot)
        _report(job, job.run(overview.add))
        save_overview(plot, job.station.name, overview.course(), overview.moment(job.recipe))
        click.echo(f"Wrote {plot}.")


def _for(station: "Station", path: Path) -> Path:
    return Path(str(path).replace(_EACH, station.name))


def _check_fleet(fleet: list["Station"], options: dict[str, Any]) -> None:
    from albedometer.formats.logs.files import find_sources

    if len({station.name for station in fleet}) < len(fleet):
        raise InputError("two of the stations have the same name")
    for path in filter(None, (options["output"], options["plot"])):
        if _EACH not in str(path):
            raise InputError(f"with several stations, put {_EACH} in the name", path)
    for log in options["logs"]:
        if _EACH not in str(log) and (found := find_sources([log])).paths != found.archives:
            raise InputError(f"only an archive can serve several stations; use {_EACH}", log)


def _job(station: "Station", options: dict[str, Any]) -> "Job":
    from albedometer.formats.reflectance import read_response
    from albedometer.formats.results.files import check_output, holds_spectra_by_default
    from albedometer.formats.results.reading import open_result
    from albedometer.pipeline.job import Job
    from albedometer.pipeline.logs import Selection
    from albedometer.pipeline.recipe import Recipe

    output, spectra = _for(station, options["output"]), options["spectra"]
    check_output(output)
    logs = [_for(station, log) for log in options["logs"]]
    if len(logs) == 1 and open_result(logs[0]):
        raise InputError("this is a result already; `export` and `report` read it", logs[0])
    cells = [entry.partition("=") for entry in options["responses"]]
    if not all(file for _, _, file in cells):
        raise InputError("give --response as NAME=FILE")
    tables = [_for(station, options[name]) for name in ("weather", "sky_classes") if options[name]]
    curves = [options["ground"], station.ground.reflectance, *(file for _, _, file in cells)]
    for source in map(Path, filter(None, [*tables, *curves])):
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError("this is one of the inputs; choose another output", output)
    recipe = Recipe.of_station(
        station,
        method=_method(options),
        ground=options["ground"],
        ground_method=options["ground_method"],
        spectra=holds_spectra_by_default(output) if spectra is None else spectra,
        responses={name: read_response(Path(file)) for name, _, file in cells},
    )
    chosen = (options[name] for name in ("start", "end", "resample", "calibration"))
    return Job(
        logs=logs,
        station=station,
        selection=Selection.checked(station, *chosen),
        recipe=recipe,
        output=output,
        observations=_observations(station, options),
        skip_bad_rows=options["skip_bad_rows"],
        scheduler=options["scheduler"],
    )


def _method(options: dict[str, Any]) -> "str | Swarm":
    from albedometer.sky import Swarm

    settings = {name: options[name] for name in _SWARM_OPTIONS if options[name] is not None}
    if options["method"] == "pso":
        return Swarm(**settings)
    if settings:
        raise InputError(f"--{next(iter(settings)).replace('_', '-')} needs --method pso")
    return "allsky"


def _observations(station: "Station", options: dict[str, Any]) -> list["Observations"]:
    from datetime import timedelta

    from albedometer.pipeline.job import Observations

    found, timezone = [], station.site.timezone
    if path := options["weather"]:
        from albedometer.formats.weather import read_weather

        weather = read_weather(_for(station, path), timezone)
        found.append(Observations(weather, within=timedelta(minutes=90)))
    if path := options["sky_classes"]:
        from albedometer.formats.sky_classes import read_sky_classes

        classes = read_sky_classes(_for(station, path), timezone)
        found.append(Observations(classes, within=timedelta(minutes=1)))
    return found


def _report(job: "Job", tally: "Tally") -> None:
    if tally.resumed_pieces:
        click.echo(f"Reused {tally.resumed_pieces} finished pieces of an interrupted run.")
    click.echo(
        f"Wrote {job.output}: {tally.records:,} records, {tally.with_albedo:,} with an albedo."
    )
    if tally.flags:
        click.echo("Flags: " + ", ".join(f"{name} {n:,}" for name, n in tally.flags.most_common()))
