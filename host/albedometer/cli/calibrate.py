from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from albedometer.cli import references as shared
from albedometer.core.errors import InputError
from albedometer.core.times import utc_unless_zoned

_PERCENT = click.FloatRange(0, 50)


@click.command(cls=shared.ManyFiles)
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=shared.FILE)
@shared.reading_options
@click.option(
    "-o",
    "--output",
    metavar="NEW.toml",
    type=shared.FILE,
    required=True,
    help="The station file with the calibration added. It may be the station's own.",
)
@click.option("--certificate", type=shared.FILE, help="By default an .html beside the output.")
@click.option("--name", help="Of the calibration. By default the date of its first day.")
@click.option("--valid-from", metavar="TIME", help="By default the night before its first day.")
@shared.comparing_options
@click.option(
    "--turned-over",
    nargs=2,
    metavar="START END",
    multiple=True,
    help="When the instrument was upside down; UTC by default. Otherwise found from the log.",
)
@click.option(
    "--directional",
    type=click.Choice(["tilt", "habte", "azimuth", "none"]),
    default="tilt",
    help="tilt (the default): a power law and the tilt's geometry. habte: the power law with "
    "morning and afternoon offsets. azimuth: Habte's polynomial.",
)
@click.option(
    "--band-integral", is_flag=True, help="Compare with plain band integrals, as the thesis does."
)
@click.option(
    "--reference-uncertainty",
    metavar="PERCENT",
    type=_PERCENT,
    default=2.5,
    show_default=True,
    help="Standard uncertainty (k=1) of the reference.",
)
@click.option(
    "--down-uncertainty",
    metavar="PERCENT",
    type=_PERCENT,
    default=2.5,
    show_default=True,
    help="Of the down-facing reference against the one that faces up.",
)
def command(logs: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Calibrate a station against a reference instrument.

    It finds the steady clear periods, the reference's clock offset and any turn of the instrument
    by itself. With no reference, a turn alone ties the bottom sensors to the top ones.
    """
    from albedometer.calibration import summary
    from albedometer.calibration.calibrate import Settings, calibrate
    from albedometer.calibration.certificate import save_certificate
    from albedometer.calibration.history import save_with, station_to_extend
    from albedometer.formats.guard import check_outputs
    from albedometer.formats.reference import read_reference
    from albedometer.pipeline.selection import Selection

    station = station_to_extend(options["station"], output)
    certificate = options["certificate"]
    check_outputs([certificate], [station], endings=[".html"])
    turns = [
        (utc_unless_zoned(a).timestamp(), utc_unless_zoned(b).timestamp())
        for a, b in options["turned_over"]
    ]
    if any(start >= end for start, end in turns):
        raise InputError("--turned-over takes the start, then a later end")
    settings = Settings(
        choices=shared.choices(options),
        directional=options["directional"],
        reference_sd=options["reference_uncertainty"] / 100,
        down_reference_sd=options["down_uncertainty"] / 100,
        turned_over=sorted(turns),
        name=options["name"],
        valid_from=utc_unless_zoned(options["valid_from"]) if options["valid_from"] else None,
    )
    selection = Selection.checked(options["start"], options["end"])
    reading = shared.reference_options(options, station.site)
    up, down = options["reference"], options["down_reference"]
    reference = read_reference(up, reading) if up else None
    # A calibration function belongs to one instrument.
    reading = replace(reading, recalibration=None) if up else reading
    down_reference = read_reference(down, reading) if down else None
    result = calibrate(logs, station, reference, down_reference, settings, selection)

    new = result.calibration
    in_name = "".join(own if own.isalnum() else "-" for own in new.name)
    certificate = certificate or output.with_name(f"{output.stem}-{in_name}.html")
    save_certificate(result, certificate)
    save_with(new, options["station"], output)
    shared.echo_facts(summary.facts(result))
    shared.echo_table(summary.factor_table(result), summary.FACTOR_FORMATS)
    if result.requirements:
        shared.echo_table(summary.requirement_table(result), {})
    click.echo()
    for caution in summary.cautions(result):
        click.echo(f"Warning: {caution}", err=True)
    click.echo(f"Wrote {output} and {certificate}.")
    click.echo(
        f"Calibration {new.name} holds from {new.valid_from:%Y-%m-%d %H:%M %Z}; for earlier "
        "records, name it with `reconstruct --calibration`. `flash` or `update` installs it."
    )
