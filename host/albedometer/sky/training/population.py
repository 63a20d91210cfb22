"""The skies that the model learns from: measured ones, and simulated ones of all climates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights
from albedometer.sky import Atmosphere, sunlight
from albedometer.sky.derived import typical_aod550, typical_water
from albedometer.sky.gases import STANDARD_PRESSURE_PA
from albedometer.sky.model import Quantity
from albedometer.sky.physics import grid, illumination
from albedometer.sky.training.fit import FittedSource

_ERROR_MODES = 24
_UNSAMPLED_SD, _UNSAMPLED_UV_SD, _UNSAMPLED_LENGTH_NM = 0.005, 0.02, 60.0
"""Smooth error that a few sites cannot show, more of it in the ultraviolet."""
_HALF_WEIGHT_RESIDUAL_SD = 0.01
"""The sd over wavelength of a source's mean residual at which its weight halves."""
_PHYSICS_WEIGHT = 0.3
_RECALIBRATION = 0.35
"""The part of the physics error that is added again to each copy of a measured spectrum."""
_WATER_JITTER = 0.45
_BLOCK_ROWS = 500


@dataclass(frozen=True, eq=False)
class PhysicsError:
    """The physical model's error in the logarithm of the spectrum."""

    bias: Array
    modes: Array
    """(mode, wavelength), each one sd."""

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((n, len(self.modes))) @ self.modes


@dataclass(frozen=True, eq=False)
class Skies:
    quantities: Array
    """(n, Quantity)"""
    log_shapes: Array
    """(n, wavelength), of spectra that integrate to 1."""

    @classmethod
    def joined(cls, parts: Sequence["Skies"]) -> "Skies":
        return cls(
            np.vstack([part.quantities for part in parts]),
            np.vstack([part.log_shapes for part in parts]),
        )


def physics_error(fits: Sequence[FittedSource]) -> PhysicsError:
    """The bias and scatter of the fits' residuals. A source with a large residual weighs less.

    What one spectrometer alone shows is more likely its own calibration than the sky.
    """
    weights = np.array([_smooth(fit.measured) * _source_weight(fit) for fit in fits])
    # The uncorrected physics has a weight too, so one instrument cannot impose its calibration.
    shares = weights / (weights.sum(0) + _PHYSICS_WEIGHT * weights.max())
    bias = (shares * [fit.residual.mean(0) for fit in fits]).sum(0)
    # The bias may itself be the spectrometers' and not the sky's.
    covariance = _unsampled_covariance() + np.outer(bias, bias) / 2
    for fit, share in zip(fits, shares, strict=True):
        scatter = (fit.residual - bias) * np.sqrt(share)
        covariance += scatter.T @ scatter / len(scatter)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    modes = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T[::-1][:_ERROR_MODES]
    return PhysicsError(bias, with_fixed_signs(modes))


def _source_weight(fit: FittedSource) -> float:
    residual_sd = fit.residual.mean(0)[fit.measured].std()
    # With the sun's place unknown, the fit hides smooth errors in the zenith that it picks.
    share_with_zenith = fit.source.about["zenith"].notna().mean()
    return float(
        (0.5 + 0.5 * share_with_zenith) / (1 + (residual_sd / _HALF_WEIGHT_RESIDUAL_SD) ** 2)
    )


def with_fixed_signs(vectors: Array) -> Array:
    """Make each row's largest entry positive, since libraries differ in eigenvectors' signs."""
    return vectors * np.sign(vectors[np.arange(len(vectors)), abs(vectors).argmax(1)])[:, None]


def _smooth(steps: Array) -> Array:
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(steps.astype(float), 10, mode="nearest")


def _unsampled_covariance() -> Array:
    sd = np.hypot(_UNSAMPLED_SD, _UNSAMPLED_UV_SD * np.exp(-(WAVELENGTH_NM - 320) / 60))
    separation = np.subtract.outer(WAVELENGTH_NM, WAVELENGTH_NM) / _UNSAMPLED_LENGTH_NM
    return np.outer(sd, sd) * np.exp(-0.5 * separation**2)


def simulated_skies(n: int, error: PhysicsError, rng: np.random.Generator) -> Skies:
    level = rng.normal(0, 0.03, (n, 1))  # Cosine error, tilt, dirt and calibration.
    return _skies(draw_atmospheres(n, rng), error.bias + error.draw(n, rng) + level)


def measured_skies(
    fit: FittedSource, n: int, error: PhysicsError, rng: np.random.Generator
) -> Skies:
    """Resample n spectra. The physics fills in fine structure and unmeasured wavelengths."""
    rows = rng.integers(len(fit.source), size=n)
    unmeasured = 1 - _smooth(fit.measured)
    correction = fit.residual[rows] + fit.level[rows] + rng.normal(0, 0.03, (n, 1))
    error_share = np.maximum(unmeasured, _RECALIBRATION)
    correction += unmeasured * error.bias + error_share * error.draw(n, rng)
    atmosphere = fit.atmosphere.take(rows)
    # At one site, water follows the seasons and so the sun's height. Elsewhere it need not.
    water = atmosphere.precipitable_water * np.exp(rng.normal(0, _WATER_JITTER, n))
    return _skies(replace(atmosphere, precipitable_water=water), correction)


def draw_atmospheres(n: int, rng: np.random.Generator) -> Atmosphere:
    """A broad climate: coast to high mountain, polar to tropical, snow, dust, smoke and cloud."""
    from scipy.special import expit

    def chance(probability: float) -> Array:
        return rng.random(n) < probability

    def lognormal(median: Array | float, sd: float, low: float, high: float) -> Array:
        return np.clip(median * np.exp(rng.normal(0, sd, n)), low, high)

    twilight, mountain, snow = chance(0.06), chance(0.25), chance(0.12)
    pressure = STANDARD_PRESSURE_PA * np.where(
        mountain, rng.uniform(0.52, 1, n), rng.normal(0.98, 0.025, n)
    )
    alpha = np.clip(rng.normal(1.15, 0.45, n), 0, 2.3)
    kind = rng.choice(4, n, p=[0.4, 0.1, 0.28, 0.22])
    clear, thin_cloud, broken = kind == 0, kind == 1, kind == 2
    fraction = np.select([clear, broken], [0, rng.uniform(0.05, 0.95, n)], 1)
    # Within a record the sun is mostly either out or hidden.
    cover = np.where(
        chance(0.3), rng.beta(0.2 + fraction, 1.2 - fraction), rng.random(n) < fraction
    )
    depth = np.select(
        [clear, thin_cloud, broken],
        [0, lognormal(0.7, 0.9, 0.03, 5), lognormal(6, 0.8, 0.5, 60)],
        lognormal(16, 0.85, 2, 200),
    )
    return Atmosphere(
        zenith=np.where(twilight, rng.uniform(84, 95, n), 90 * rng.beta(2.0, 1.35, n)),
        pressure=pressure,
        precipitable_water=lognormal(
            typical_water(pressure) * np.where(snow, 0.35, 1), 0.6, 0.03, 7
        ),
        ozone=lognormal(0.31, 0.14, 0.15, 0.55),
        nitrogen_dioxide=lognormal(1e-4, 1.2, 0, 5e-3),
        aod550=lognormal(typical_aod550(pressure) * np.where(snow, 0.5, 1), 0.85, 0.005, 2.5),
        alpha1=np.clip(alpha + rng.normal(-0.15, 0.2, n), 0, 2.4),
        alpha2=alpha,
        single_scattering_albedo=expit(rng.normal(2.7, 0.7, n)),
        asymmetry=np.clip(rng.normal(0.75 - 0.07 * alpha, 0.03), 0.5, 0.85),
        ground_albedo=np.where(snow, rng.uniform(0.4, 0.95, n), lognormal(0.09, 0.6, 0.02, 0.45)),
        red_edge=np.where(snow, rng.uniform(-0.2, 0, n), rng.uniform(0, 0.35, n) * chance(0.75)),
        cloud_depth=depth,
        cloud_fraction=fraction,
        sun_cover=np.where(broken, cover, fraction),
        cloud_path=1 + lognormal(0.1, 0.7, 0, 0.5) * np.sqrt(depth),
    )


def _skies(atmosphere: Atmosphere, log_correction: Array) -> Skies:
    n = len(log_correction)
    blocks = np.array_split(np.arange(n), -(-n // _BLOCK_ROWS))
    return Skies.joined(
        [_skies_of_block(atmosphere.take(rows), log_correction[rows]) for rows in blocks]
    )


def _skies_of_block(atmosphere: Atmosphere, log_correction: Array) -> Skies:
    broadband_grid, light = grid(broadband=True), sunlight(atmosphere, broadband=True)
    ghi = light.global_horizontal @ broadband_grid.weights
    modelled = light.global_horizontal[:, np.searchsorted(broadband_grid.nm, WAVELENGTH_NM)]
    spectra = modelled * np.exp(log_correction)
    brightness = spectra @ band_weights()
    cloud_opacity = 1 - np.exp(-2 * np.asarray(atmosphere.cloud_depth))
    values = {
        Quantity.SUN: np.log(illumination(atmosphere.zenith)),
        Quantity.PRESSURE: atmosphere.pressure / STANDARD_PRESSURE_PA,
        Quantity.ALBEDO: atmosphere.ground_albedo,
        Quantity.CLOUD_FRACTION: atmosphere.cloud_fraction * cloud_opacity,
        Quantity.DIFFUSE_FRACTION: np.minimum(light.diffuse @ broadband_grid.weights / ghi, 1),
        Quantity.WATER: np.log(atmosphere.precipitable_water),
        Quantity.BROADBAND: np.log(ghi / (modelled @ band_weights())),
        Quantity.BRIGHTNESS: np.log(brightness * atmosphere.earth_sun_au**2),
    }
    quantities = np.column_stack([values[quantity] for quantity in Quantity])
    return Skies(
        quantities, np.log(np.maximum(spectra / brightness[:, None], 1e-8)).astype(np.float32)
    )
