"""A site whose altitude may be left to pvlib's coarse map of the world."""

from dataclasses import replace

from albedometer.station.site import Site


def site_at(
    latitude: float, longitude: float, altitude: float | None, timezone: str | None
) -> Site:
    """The site at these degrees north and east. An altitude (m) of None is looked up."""
    site = Site(latitude, longitude, altitude or 0.0, timezone)
    if altitude is not None:
        return site
    from pvlib.location import lookup_altitude

    return replace(site, altitude=float(lookup_altitude(latitude, longitude)))
