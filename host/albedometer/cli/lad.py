from pathlib import Path
from typing import Any

import click

from albedometer.cli.reconstruct import echo_flags
from albedometer.cli.references import FILE, range_options
from albedometer.core.errors import InputError


@click.command()
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=FILE)
@click.option("--station", metavar="FILE", required=True, help="A station file with a time zone.")
@click.option("-o", "--output", type=FILE, required=True, help="Ends in .nc, .parquet or .csv.")
@click.option("--model", type=FILE, help="From `albedometer train lad`.")
@click.option("--faces", type=FILE, help="A TOML file of where the twelve faces point.")
@click.option("--tilt", type=click.FloatRange(0, 180), help="Of the plane.  [default: face A's]")
@click.option("--azimuth", type=click.FloatRange(0, 360), help="Of the plane, east of north.")
@range_options
@click.option(
    "--spectra/--no-spectra",
    default=None,
    help="Write full spectra. By default only NetCDF gets them.",
)
def command(logs: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Turn the logs of AMOLF's Light Ambient Detector into spectra on any plane.

    Alone, it writes the counts. With --model, it writes the spectrum on face A. With --faces too,
    it writes the light on the front and rear of a plane, the albedo and the diffuse fraction.
    """
    from albedometer.formats.guard import check_outputs
    from albedometer.formats.lad import read_lad
    from albedometer.formats.results.files import RESULT_ENDINGS, holds_spectra_by_default, writing
    from albedometer.lad.faces import Plane, load_faces
    from albedometer.lad.model import INSTRUMENT, load_lad_model
    from albedometer.lad.results import LadMethod
    from albedometer.pipeline.job import Summary
    from albedometer.pipeline.recipe import Recipe
    from albedometer.pipeline.selection import Selection
    from albedometer.station.config import load_station

    _check_usage(options)
    station = load_station(options["station"]).with_instrument(INSTRUMENT)
    inputs = [*logs, station, options["model"], options["faces"]]
    check_outputs([output], inputs, endings=RESULT_ENDINGS)
    chosen = Selection.checked(options["start"], options["end"])
    method = LadMethod(
        station.site,
        Recipe.checked(station),
        load_lad_model(options["model"]) if options["model"] else None,
        load_faces(options["faces"]) if options["faces"] else None,
        None if options["tilt"] is None else Plane(options["tilt"], options["azimuth"]),
        holds_spectra_by_default(output) if options["spectra"] is None else options["spectra"],
    )
    log = read_lad(logs, station.site.timezone).between(
        chosen.start_ms / 1000, chosen.stop_ms / 1000
    )
    summary = Summary()
    with writing(output) as write:
        for piece in method.results(log):
            write(piece)
            summary.add(piece["flags"].to_numpy())
    click.echo(f"Wrote {output}: {summary.records:,} records.")
    echo_flags(summary)


def _check_usage(options: dict[str, Any]) -> None:
    angles = options["tilt"], options["azimuth"]
    if any(angle != angle for angle in angles):
        raise InputError("nan is not a number that an option can take")
    if angles.count(None) == 1:
        raise InputError("give both --tilt and --azimuth")
    if options["tilt"] is not None and not options["faces"]:
        raise InputError("a plane needs --faces, to know where the LAD's own faces point")
    if options["faces"] and not options["model"]:
        raise InputError("--faces needs a --model, from `albedometer train lad`")
