from pathlib import Path
from typing import Any

import click

from albedometer.cli.export import study_options


@click.command()
@study_options
def command(inputs: tuple[Path, ...], output: Path, **options: Any) -> None:
    """Write one self-contained HTML page for a station and period.

    INPUT is a result file; or logs, an archive or a pyranometer pair's files, with --station.
    """
    from albedometer.studies.deliverables import report

    warnings = report(inputs, output, **options)
    click.echo(f"Wrote {output}.")
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)
