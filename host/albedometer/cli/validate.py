from pathlib import Path
from typing import Any

import click

from albedometer.cli import references as shared
from albedometer.core.errors import InputError


@click.command(cls=shared.ManyFiles)
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=shared.FILE)
@shared.reading_options
@click.option(
    "-o",
    "--output",
    "outputs",
    type=shared.FILE,
    multiple=True,
    help="A report (.html), or all its figures as one table (.csv). Repeat it for both.",
)
@shared.comparing_options
@click.option("--calibration", metavar="NAME", help="Use this one for all records.")
@click.option(
    "--fwhm",
    metavar="NM",
    type=click.FloatRange(0, 50),
    help="The reference's resolution. By default found from its absorption lines.",
)
@click.option("--sky-classes", type=shared.FILE, help="The thesis's sky-class file.")
@click.option(
    "--method",
    type=click.Choice(["allsky", "pso"]),
    default="allsky",
    help="allsky (the default), or the thesis's particle swarm for clear skies.",
)
def command(logs: tuple[Path, ...], outputs: tuple[Path, ...], **options: Any) -> None:
    """Compare reconstructed spectra with a reference.

    --reference judges the incoming light, and --down-reference the reflected light.
    """
    from albedometer.calibration.validation import report, tables
    from albedometer.calibration.validation.compare import validate
    from albedometer.core.atomic import replacing
    from albedometer.formats.guard import check_outputs
    from albedometer.formats.reference import read_reference
    from albedometer.pipeline.observations import read_observations
    from albedometer.pipeline.recipe import Recipe
    from albedometer.pipeline.selection import Selection
    from albedometer.station.config import load_station

    up, down = options["reference"], options["down_reference"]
    if bool(up) == bool(down):
        raise InputError("give either --reference or --down-reference")
    station, functions = load_station(options["station"]), options["replace_function"] or ()
    inputs = [*up, *down, *functions, options["sky_classes"], station]
    check_outputs(outputs, inputs, endings=[".html", ".csv"])
    observations = read_observations(station.site.timezone, sky_classes=options["sky_classes"])
    reference = read_reference(up or down, shared.reference_options(options, station.site))
    validation = validate(
        logs,
        station,
        reference,
        "top" if up else "bottom",
        Recipe.checked(station, method=options["method"], spectra=reference.is_spectral),
        Selection.checked(options["start"], options["end"]),
        shared.choices(options),
        options["fwhm"],
        observations,
        options["calibration"],
    )
    shared.echo_facts(report.facts(validation))
    clear = validation.errors.loc[tables.clear_and_bright(validation)]
    for title, errors in (("All skies", validation.errors), ("Clear and bright", clear)):
        if len(errors):
            shared.echo_table(tables.statistics(errors).rename_axis(title), report.FORMATS)
    for output in outputs:
        if output.suffix.lower() == ".html":
            report.save_report(validation, output)
        else:
            with replacing(output) as partial:
                tables.all_statistics(validation).to_csv(partial, float_format="%.5f")
        click.echo(f"Wrote {output}.")
