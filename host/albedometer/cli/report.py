from pathlib import Path
from typing import Any

import click

from albedometer.cli.export import open_study, study_options
from albedometer.core.errors import InputError


@click.command()
@study_options
def command(output: Path, **options: Any) -> None:
    """Write one self-contained HTML page for a station and period.

    INPUT is a result file; or logs or an archive, with --station.
    """
    from albedometer.studies.report import report_page
    from albedometer.studies.survey import Survey

    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError("the report's name must end in .html", output)
    survey = Survey.of(open_study(output=output, **options))
    report_page(survey).save(output)
    click.echo(f"Wrote {output}.")
    for warning in survey.warnings():
        click.echo(f"Warning: {warning}", err=True)
