from pathlib import Path

import click


@click.command()
@click.option("--latitude", type=float, required=True, help="Degrees north.")
@click.option("--longitude", type=float, required=True, help="Degrees east.")
@click.option("--altitude", type=float, help="Metres.  [default: from pvlib's map]")
@click.option(
    "--name", default="unit-1", show_default=True, help="Used in MQTT topics and the archive."
)
@click.option(
    "--timezone", metavar="ZONE", help="Such as Europe/Amsterdam. It decides where days begin."
)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), default="station.toml", show_default=True
)
def command(
    latitude: float,
    longitude: float,
    altitude: float | None,
    name: str,
    timezone: str | None,
    output: Path,
) -> None:
    """Write a commented station file to start from. An existing file is never replaced."""
    from dataclasses import replace

    from albedometer.core.errors import InputError
    from albedometer.station.config import Station
    from albedometer.station.site import Site
    from albedometer.station.toml import validated
    from albedometer.station.writer import save_station

    if output.exists():
        raise InputError("it exists, and may hold calibrations; choose another name", output)
    site = Site(latitude, longitude, altitude or 0.0, timezone)
    if altitude is None:
        from pvlib.location import lookup_altitude

        site = replace(site, altitude=float(lookup_altitude(latitude, longitude)))
    save_station(validated(Station, {"name": name, "site": site}), output)
    click.echo(f"Wrote {output}. Its calibration is nominal until you run `albedometer calibrate`.")
    if altitude is None:
        click.echo(
            f"Its altitude, {site.altitude:.0f} m, is from a coarse map; put in the true one."
        )
    if timezone is None:
        click.echo("It has no timezone, so days will begin at midnight of its longitude's hour.")
