"""Piecewise linear test grounds, and their estimates from error-free readings."""

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, g173_on_grid
from albedometer.ground import estimate_ground
from albedometer.station.instrument import get_instrument

NM = WAVELENGTH_NM
SKY = g173_on_grid()
BLUE_SKY = SKY * (NM / 600) ** -2.0
RED_SKY = SKY * (NM / 600) ** 1.5


def drawn(points, nm=NM):
    return np.interp(nm, list(points), list(points.values()))


GRASS = drawn(
    {400: 0.03, 500: 0.04, 550: 0.09, 600: 0.06, 680: 0.04, 700: 0.1, 750: 0.42, 900: 0.47}
)
SNOW = drawn({400: 0.95, 600: 0.95, 800: 0.88, 900: 0.83, 1030: 0.66, 1100: 0.71})
SOIL = drawn({320: 0.04, 400: 0.06, 500: 0.11, 600: 0.21, 750: 0.29, 1100: 0.35})
# No library holds this: the bump at 480 nm hides inside one band.
BLUE_TILE = {350: 0.1, 420: 0.15, 480: 0.4, 560: 0.15, 700: 0.2, 800: 0.35, 1100: 0.35, 2500: 0.2}


def observe(grounds, instrument="silicon", sky=SKY, **options):
    instrument = get_instrument(instrument)
    grounds, sky = np.broadcast_arrays(np.atleast_2d(grounds), sky)
    top, bottom = instrument.read(sky), instrument.read(sky * grounds)
    return estimate_ground(top, bottom, sky, instrument, **options)


def rmse(estimate, truth):
    return np.sqrt(((estimate.albedo - truth)[:, NM >= 400] ** 2).mean())
