"""A device model small enough to work out by hand."""

import numpy as np

from albedometer.core.model_file import ModelFile
from albedometer.core.spectral import WAVELENGTH_NM
from albedometer.station.instrument import get_instrument
from albedometer_export.network import Network


def tiny_network():
    """Two hidden units: the 850 nm ratio's excess over the unfiltered one, and its shortfall.

    The first band's albedo is the ratio times 1 - excess / 2, the third's is the ratio times
    1 + excess - shortfall, and the first shape is a quarter of the ratio times the excess.
    Grounds whose 850 nm ratio is over twice or under half the unfiltered one are unknown.
    """
    hidden = [[0, 0, 1, 0, 0, -1], [0, 0, -1, 0, 0, 1]]
    albedos = [[-0.5, 0, 1], [0, 0, 1], [1, -1, 1], [0, 0, 1], [0, 0, 1]]
    shapes = [[0.25, 0, 0], [0, 0, 0], [0, 0, 0]]
    limits = [[0, 0, 1, 0, 0, -2], [0, 0, -1, 0, 0, 0.5]]
    hidden, last, limits = (
        (4096 * np.array(rows)).astype(np.int32) for rows in (hidden, albedos + shapes, limits)
    )
    basis = np.zeros((8, len(WAVELENGTH_NM)), np.float32)
    basis[np.digitize(WAVELENGTH_NM, [590, 850]), np.arange(len(WAVELENGTH_NM))] = 1
    basis[5] = 0.1
    return Network((hidden, last), limits, basis)


def model_file(network, **changed):
    responses = get_instrument("silicon").weights.astype(np.float32)
    arrays = network.arrays() | {"responses": responses} | changed
    return ModelFile("device", 1, arrays, {"fitted_on": "nothing: worked out by hand"})
