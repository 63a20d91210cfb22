from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from albedometer.cli import references as shared
from albedometer.cli.reconstruct import echo_summary
from albedometer.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from albedometer.station.config import Station

_tables = click.argument("tables", metavar="TABLE...", nargs=-1, required=True, type=shared.FILE)
_instrument = click.option(
    "--instrument",
    metavar="FILE",
    required=True,
    help="An instrument file, or arable_mark, silicon or flat.",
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
    from albedometer.formats.guard import check_outputs
    from albedometer.pipeline.bands import read_bands
    from albedometer.pipeline.origin import recall
    from albedometer.pipeline.reconstruct import reconstruct_to_file
    from albedometer.station.config import load_station

    check_outputs([output], tables)
    readings = read_bands(tables, load_station(station), instrument)
    about = recall(readings).about
    shared.echo_facts({"Responses": about["responses"], "Calibration": about["calibration"]})
    echo_summary(output, reconstruct_to_file(readings, output, spectra=spectra, **options))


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
    from albedometer.formats.guard import check_outputs
    from albedometer.formats.reference import read_reference
    from albedometer.station.config import load_station
    from albedometer.station.instrument_file import load_instrument_file

    if output.suffix != ".toml" or output.exists():
        raise InputError("name a .toml file that does not exist yet", output)
    check_outputs([output])
    up, down = options["reference"], options["down_reference"]
    if not up and not down:
        raise InputError("give a --reference, a --down-reference, or both")
    file = load_instrument_file(instrument)
    station = load_station(options["station"]).with_instrument(instrument)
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
    from albedometer.pipeline.selection import Selection

    chosen = Selection.checked(options["start"], options["end"])
    signals = read_signals(tables, station.instrument, station.site.timezone)
    time_ms = 1000 * unix_seconds(pd.DatetimeIndex(signals.index))
    signals = signals.loc[(time_ms >= chosen.start_ms) & (time_ms < chosen.stop_ms)]
    if signals.empty:
        raise InputError("no row lies between --start and --end", tables[0])
    return signals
