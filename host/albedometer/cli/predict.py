from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from albedometer.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from albedometer.station.site import Site

_FILE = click.Path(path_type=Path)
_ONE_MOMENT = ("time", "ghi", "temp_air", "relative_humidity", "wind_speed")


@click.command()
@click.argument("weather", metavar="[WEATHER_FILE]", type=_FILE, required=False)
@click.option("-o", "--output", type=_FILE, help="Ends in .nc, .parquet or .csv.")
@click.option(
    "--station", metavar="FILE", help="Take the site and the sky model from a station file."
)
@click.option("--latitude", type=float, help="Degrees north.")
@click.option("--longitude", type=float, help="Degrees east.")
@click.option("--altitude", type=float, help="Metres.  [default: from pvlib's map]")
@click.option(
    "--timezone", metavar="ZONE", help="For times with no UTC offset, as Europe/Madrid or UTC."
)
@click.option(
    "--label",
    type=click.Choice(["instant", "start", "middle", "end"]),
    help="What a plain CSV's times mark, if its rows are means.  [default: instant]",
)
@click.option("--time", help="In place of a file, one moment, as 2025-06-21T12:00Z.")
@click.option("--ghi", type=float, help="Its global horizontal irradiance in W/m².")
@click.option("--temp-air", type=float, help="Its air temperature in °C.")
@click.option("--relative-humidity", type=float, help="Its humidity in %.")
@click.option("--wind-speed", type=float, help="Its wind in m/s.")
@click.option(
    "--predictor",
    type=click.Choice(["continuous", "network", "forest"]),
    default="continuous",
    show_default=True,
    help="network and forest are the papers', which choose among three shapes.",
)
@click.option("--model", type=_FILE, help="From `albedometer train weather`.")
@click.option(
    "--spectra/--no-spectra",
    default=None,
    help="Write full spectra. By default only NetCDF, and one moment, get them.",
)
def command(weather: Path | None, output: Path | None, **options: Any) -> None:
    """Predict spectra from weather alone.

    WEATHER_FILE is TMY3, EPW, SAM CSV, or a table of time, ghi, and any of temp_air,
    relative_humidity and wind_speed. Without one, give a place, --time and --ghi.
    """
    from albedometer.formats.guard import check_outputs
    from albedometer.formats.results.files import RESULT_ENDINGS, holds_spectra_by_default, writing
    from albedometer.station.config import load_station
    from albedometer.weather.predict import Method
    from albedometer.weather.records import weather_records

    _check_usage(weather, output, options)
    station = load_station(options["station"]) if options["station"] else None
    check_outputs([output], [weather, station, options["model"]], endings=RESULT_ENDINGS)
    site, spectra = _site(station.site if station else None, options), options["spectra"]
    if spectra is None:
        spectra = bool(output and (not weather or holds_spectra_by_default(output)))
    sky_model = station.models.sky if station else None
    method = Method.checked(options["predictor"], spectra, None, options["model"], sky_model)
    timezone = options["timezone"] or (site.timezone if site else None)
    table = weather or _moment(options, timezone)
    records, site = weather_records(table, site, options["label"], timezone)
    click.echo(f"Site: {site.latitude:g}° N, {site.longitude:g}° E, {site.altitude:g} m")
    if not weather:
        _show(next(method.pieces(records, site)))
    if output:
        with writing(output) as write:
            for piece in method.pieces(records, site):
                write(piece)
        _report(output, records)


def _check_usage(weather: Path | None, output: Path | None, options: dict[str, Any]) -> None:
    of_moment = [name for name in _ONE_MOMENT if options[name] is not None]
    if weather and of_moment:
        raise InputError(f"give a weather file or --{of_moment[0].replace('_', '-')}, not both")
    if not weather and not {"time", "ghi"} <= set(of_moment):
        raise InputError("give a weather file, or --time and --ghi")
    if weather and not output:
        raise InputError("give the output file with -o")


def _site(of_station: "Site | None", options: dict[str, Any]) -> "Site | None":
    from dataclasses import replace

    from pvlib.location import lookup_altitude

    from albedometer.station.site import Site

    latitude, longitude, altitude = (options[k] for k in ("latitude", "longitude", "altitude"))
    Site(0, 0, timezone=options["timezone"])  # Refuses an unknown zone.
    if (latitude, longitude, altitude) == (None, None, None):
        return of_station
    if of_station or latitude is None or longitude is None:
        raise InputError("give the site as --station, or as both --latitude and --longitude")
    site = Site(latitude, longitude, timezone=options["timezone"])
    mapped = altitude is None
    return replace(site, altitude=lookup_altitude(latitude, longitude) if mapped else altitude)


def _moment(options: dict[str, Any], timezone: str | None) -> "pd.DataFrame":
    import pandas as pd

    try:
        time = pd.to_datetime([options["time"]], format="ISO8601")
    except ValueError:
        raise InputError(f"--time {options['time']!r} is not like 2025-06-21T12:00Z") from None
    if time.tz is None and timezone is None:
        raise InputError("--time needs a UTC offset, as in 12:00Z or 12:00+02:00, or --timezone")
    if time.tz is None:
        time = time.tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    if time.hasnans:
        raise InputError(f"--time {options['time']!r} is not one moment; give its UTC offset")
    return pd.DataFrame({k: options[k] for k in _ONE_MOMENT[1:] if options[k] is not None}, time)


def _show(result: "xr.Dataset") -> None:
    from albedometer.core.flags import flag_names

    for name, values in result.data_vars.items():
        if values.ndim == 1 and name != "flags":
            unit = values.attrs["units"]
            click.echo(f"{name!s:26}{values.item():10.4g} {'' if unit == '1' else unit}".rstrip())
    if flags := result["flags"].item():
        click.echo(f"Flags: {flag_names(flags)}")


def _report(output: Path, records: "pd.DataFrame") -> None:
    from albedometer.core.flags import FLAG_NAMES, has
    from albedometer.weather.predict import NO_PREDICTION

    flags = records["flags"].to_numpy()
    predicted = (~has(flags, NO_PREDICTION)).sum()
    click.echo(f"Wrote {output}: {len(flags):,} records, {predicted:,} with a prediction.")
    counts = {name: has(flags, bit).sum() for bit, name in FLAG_NAMES.items()}
    if flags.any():
        click.echo("Flags: " + ", ".join(f"{name} {n:,}" for name, n in counts.items() if n))
