"""Light through one scattering layer over a reflecting ground, in the delta-Eddington method.

Joseph, Wiscombe and Weinman (1976), in the two-stream notation of Meador and Weaver (1980).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from albedometer.core.spectral import Array

_MOST_SCATTERING = 1 - 1e-7
"""The solution is singular in a layer that absorbs nothing."""
_RESONANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Scatterer:
    depth: Array
    single_scattering_albedo: Array | float = 1.0
    asymmetry: Array | float = 0.0


def diffuse_transmittance(layer: Sequence[Scatterer], mu: Array, ground_albedo: Array) -> Array:
    """Diffuse irradiance at the ground, over the irradiance on a level plane above the layer.

    `mu` is the cosine of the solar zenith angle. The arrays broadcast to (n, wavelength).
    """
    depth = sum(scatterer.depth for scatterer in layer)
    scattering_depths = [
        scatterer.depth * scatterer.single_scattering_albedo for scatterer in layer
    ]
    weighted = list(zip(scattering_depths, layer, strict=True))
    first_moment = sum(weight * scatterer.asymmetry for weight, scatterer in weighted)
    forward_peak = sum(weight * scatterer.asymmetry**2 for weight, scatterer in weighted)

    # The forward peak counts as not scattered at all.
    tau, scaled_scattering = depth - forward_peak, sum(scattering_depths) - forward_peak
    omega = np.minimum(scaled_scattering / tau, _MOST_SCATTERING)
    g = (first_moment - forward_peak) / scaled_scattering
    gamma1 = (7 - omega * (4 + 3 * g)) / 4
    gamma2 = (omega * (4 - 3 * g) - 1) / 4
    gamma3 = (2 - 3 * g * mu) / 4
    gamma4 = 1 - gamma3
    alpha = gamma1 * gamma4 + gamma2 * gamma3
    k = np.sqrt(gamma1**2 - gamma2**2)
    mu = np.where(abs(1 - k * mu) < _RESONANCE, mu * (1 - 2 * _RESONANCE), mu)

    beam, decay, k_mu = np.exp(-tau / mu), np.exp(-k * tau), k * mu
    round_trip = decay**2
    denominator = k * (1 + round_trip) + gamma1 * (1 - round_trip)
    source = 2 * k * (gamma4 + alpha * mu) * decay - beam * (
        (1 + k_mu) * (alpha + k * gamma4) - (1 - k_mu) * (alpha - k * gamma4) * round_trip
    )
    total_transmittance = beam + omega * source / ((1 - k_mu**2) * denominator)
    layer_reflectance = np.maximum(gamma2 * (1 - round_trip) / denominator, 0)
    return total_transmittance / (1 - ground_albedo * layer_reflectance) - np.exp(-depth / mu)
