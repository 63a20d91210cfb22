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
    """Diffuse light on the ground, over the light on a level plane above the layer."""
    depth = sum(part.depth for part in layer)
    scattered = [part.depth * part.single_scattering_albedo for part in layer]
    first = sum(s * part.asymmetry for s, part in zip(scattered, layer, strict=True))
    peak = sum(s * part.asymmetry**2 for s, part in zip(scattered, layer, strict=True))

    # The forward peak counts as not scattered at all.
    tau, spread = depth - peak, sum(scattered) - peak
    omega, g = np.minimum(spread / tau, _MOST_SCATTERING), (first - peak) / spread
    gamma1 = (7 - omega * (4 + 3 * g)) / 4
    gamma2 = (omega * (4 - 3 * g) - 1) / 4
    gamma3 = (2 - 3 * g * mu) / 4
    gamma4 = 1 - gamma3
    alpha = gamma1 * gamma4 + gamma2 * gamma3
    k = np.sqrt(gamma1**2 - gamma2**2)
    mu = np.where(abs(1 - k * mu) < _RESONANCE, mu * (1 - 2 * _RESONANCE), mu)

    beam, decay, k_mu = np.exp(-tau / mu), np.exp(-k * tau), k * mu
    echo = decay**2
    denominator = k * (1 + echo) + gamma1 * (1 - echo)
    source = 2 * k * (gamma4 + alpha * mu) * decay - beam * (
        (1 + k_mu) * (alpha + k * gamma4) - (1 - k_mu) * (alpha - k * gamma4) * echo
    )
    down = beam + omega * source / ((1 - k_mu**2) * denominator)
    sky_albedo = np.maximum(gamma2 * (1 - echo) / denominator, 0)
    return down / (1 - ground_albedo * sky_albedo) - np.exp(-depth / mu)
