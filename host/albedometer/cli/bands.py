from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from albedometer.cli import references as shared
from albedometer.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from albedometer.station.config import Station

_tables = click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=shared.FILE)
_instrument = click.option(
    "--instrument", metavar="FILE", required=True, help="An instrument file, or arable_mark."
)


@click.group("bands")
def command() -> None:
    """Spectra and albedo from a table of another instrument's bands.

    TABLE has a time, and a column top_<channel> and optionally bottom_<channel> for each channel.
    The station file gives the site, ground and models.
    """


@command.command(short_help="Turn the signals into spectra and albedo.")
@_tables
@_instrument
@click.option("--station", metavar="FILE", required=True, help="A station file.")
@click.option(
    "-o", "--output", type=shared.FILE, required=True, help="Ends in .nc, .parquet or .csv."
)
@shared.range_options
@click.option(
    "--spectra/--no-spectra",
    default=None,
    help="Write full spectra. By default only NetCDF gets them.",
)
def reconstruct(
    tables: tuple[Path, ...],
    instrument: str,
    station: str,
    output: Path,
    spectra: bool | None,
    **options: Any,
) -> None:
    """Turn the signals into spectra and albedo, by the instrument's calibration."""
    from albedometer.formats.results.files import holds_spectra_by_default
    from albedometer.pipeline import bands
    from albedometer.pipeline.recipe import Recipe
    from albedometer.station.config import load_station
    from albedometer.station.instrument_file import load_instrument_file

    check_new_output(output, tables)
    file = load_instrument_file(instrument)
    place = bands.with_instrument(load_station(station), instrument)
    spectra = holds_spectra_by_default(output) if spectra is None else spectra
    recipe, calibration = Recipe.of_station(place, spectra=spectra), bands.calibration_of(file)
    signals = _signals(tables, place, options)
    readings = bands.calibrated(signals, file.instrument, calibration)
    about = {"responses": file.responses, "calibration": calibration.name}
    shared.echo_facts({name.capitalize(): value for name, value in about.items()})
    write_results(bands.results(readings, recipe, about), output)


@command.command(cls=shared.ManyFiles)
@_tables
@_instrument
@shared.reading_options
@click.option(
    "-o",
    "--output",
    metavar="NEW.toml",
    type=shared.FILE,
    required=True,
    help="A new instrument file, with the calibration.",
)
@shared.comparing_options
@click.option(
    "--reference-uncertainty",
    metavar="PERCENT",
    type=click.FloatRange(0, 50),
    default=2.5,
    show_default=True,
    help="Standard uncertainty (k=1) of each reference.",
)
def calibrate(tables: tuple[Path, ...], instrument: str, output: Path, **options: Any) -> None:
    """Find each band's factor beside a spectroradiometer."""
    from dataclasses import replace

    import pandas as pd

    from albedometer.calibration.bands import calibrate_bands, save_calibrated
    from albedometer.core.atomic import check_writable
    from albedometer.formats.reference import read_reference
    from albedometer.pipeline.bands import with_instrument
    from albedometer.station.config import load_station
    from albedometer.station.instrument_file import load_instrument_file

    if output.suffix != ".toml" or output.exists():
        raise InputError("name a .toml file that does not exist yet", output)
    check_writable(output)
    up, down = options["reference"], options["down_reference"]
    if not up and not down:
        raise InputError("give a --reference, a --down-reference, or both")
    file = load_instrument_file(instrument)
    station = with_instrument(load_station(options["station"]), instrument)
    reading = shared.reference_options(options, station.site)
    references = {"top": read_reference(up, reading)} if up else {}
    if down:  # A calibration function belongs to one instrument.
        reading = replace(reading, recalibration=None) if up else reading
        references["bottom"] = read_reference(down, reading)
    signals = _signals(tables, station, options)
    sd = options["reference_uncertainty"] / 100
    fit = calibrate_bands(signals, file, station, references, shared.choices(options), sd)
    save_calibrated(file, fit.calibration, output)

    shared.echo_facts({"Responses": file.responses})
    shared.echo_facts({f"Clock of the {k} reference": str(own) for k, own in fit.clocks.items()})
    rows = {
        name: (own.factor, own.uncertainty, name.partition("_")[0] in fit.calibration.measured)
        for name, own in fit.calibration.channels.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["Factor", "Uncertainty", "Measured"])
    shared.echo_table(table.rename_axis("Channel"), {"Factor": ".5g", "Uncertainty": ".1%"})
    for own in fit.requirements:
        if not own.met:
            click.echo(f"Warning: not met for the {own.side}: {own.asks} ({own.found})", err=True)
    click.echo(f"Wrote {output}.")


def _signals(
    tables: tuple[Path, ...], station: "Station", options: dict[str, Any]
) -> "pd.DataFrame":
    import pandas as pd

    from albedometer.core.sun import unix_seconds
    from albedometer.pipeline.bands import read_signals
    from albedometer.pipeline.logs import Selection

    chosen = Selection.checked(station, options["start"], options["end"], None, None)
    signals = read_signals(tables, station.instrument, station.site.timezone)
    time_ms = 1000 * unix_seconds(pd.DatetimeIndex(signals.index))
    signals = signals.loc[(time_ms >= chosen.start_ms) & (time_ms < chosen.stop_ms)]
    if signals.empty:
        raise InputError("no row lies between --start and --end", tables[0])
    return signals


def check_new_output(output: Path, inputs: Iterable[Path]) -> None:
    from albedometer.formats.results.files import check_output

    check_output(output)
    if output.resolve() in {path.resolve() for path in inputs}:
        raise InputError("it is one of the inputs; name another output", output)


def write_results(pieces: "Iterable[xr.Dataset]", output: Path) -> None:
    from albedometer.formats.results.files import writing
    from albedometer.pipeline.job import Tally

    tally = Tally()
    with writing(output) as write:
        for piece in pieces:
            write(piece)
            tally.add(piece["flags"].to_numpy())
    click.echo(f"Wrote {output}: {tally.records:,} records.")
    if tally.flags:
        shared.echo_facts({"Flags": ", ".join(f"{k} {n:,}" for k, n in tally.flags.most_common())})
