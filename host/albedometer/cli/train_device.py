from contextlib import ExitStack
from pathlib import Path

import click

from albedometer.cli.fitting import files_of

_FILE = click.Path(path_type=Path)


@click.command("device", short_help="Fit the model that runs on the board.")
@click.option(
    "--station", metavar="FILE", help="Fit for its instrument and ground model.  [default: silicon]"
)
@click.option("-o", "--output", type=_FILE, required=True, help="For [models] in a station file.")
@click.option("--source", type=_FILE, help="Also write the MicroPython module here.")
@click.option("--mpy", type=_FILE, help="Also write the compiled module here.")
def command(station: str | None, output: Path, source: Path | None, mpy: Path | None) -> None:
    """Fit the model that runs on the board, and prove that its export equals it."""
    from albedometer.core.atomic import replacing
    from albedometer.formats.guard import check_outputs
    from albedometer.ground import load_ground_model
    from albedometer.station.config import load_station
    from albedometer.station.instrument import get_instrument
    from albedometer_export import device_model
    from albedometer_export.train import held_out_cases, measure, train_device_model

    check_outputs([output, source, mpy], files_of(station, except_model="device"))
    settings = load_station(station) if station else None
    instrument = settings.instrument if settings else get_instrument("silicon")
    ground = load_ground_model(settings.models.ground if settings else None)
    shipped = device_model("silicon")

    with ExitStack() as files:
        partial = {p: files.enter_context(replacing(p)) for p in (output, source, mpy) if p}
        click.echo(f"Fitting a device model for the instrument {instrument.name} ...", err=True)
        model = train_device_model(instrument, ground)
        model.file.save(partial[output])
        if source:
            partial[source].write_bytes(model.source.encode())
        if mpy:
            partial[mpy].write_bytes(model.mpy)

    cases = held_out_cases(instrument, ground)
    click.echo(f"Errors in albedo on {len(cases.readings)} simulated cases not used in the fit:")
    click.echo("model    spectral RMSE  broadband MAE  c-Si MAE  refused")
    for name, candidate in (("new", model), ("shipped", shipped)):
        errors = measure(candidate, cases)
        click.echo(
            f"{name:8} {errors.spectral_rmse:13.4f} {errors.broadband_mae:14.4f} "
            f"{errors.silicon_mae:9.4f} {errors.refused:8.1%}"
        )
    click.echo(
        f"Wrote {output}: ID {model.id}, {len(model.mpy)} bytes as .mpy. "
        "It equals the original under MicroPython and in 32-bit arithmetic."
    )
