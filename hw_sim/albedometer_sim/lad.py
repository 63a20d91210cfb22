"""A simulated Light Ambient Detector, and a spectroradiometer beside its face A.

The light on a plane is pvlib's Perez transposition of the simulator's sky. The product's inversion
uses no transposition model, and assumes other spectral responses than the ones here.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import xor

import numpy as np
import pandas as pd
import pvlib

from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173_on_grid
from albedometer_sim.light import Light, Truth
from albedometer_sim.scenario import Scenario

FACES = "ABCDEFGHIJKL"
_RING_TILT_DEG = 63.435
DODECAHEDRON = (
    (0.0, 180.0),
    *((_RING_TILT_DEG, 72.0 * step) for step in range(5)),
    *((180 - _RING_TILT_DEG, 72.0 * step + 36) for step in range(5)),
    (180.0, 0.0),
)
"""The tilt and azimuth of each face, with A up."""

_PEAKS_NM, _WIDTHS_NM = np.array([[618, 528, 461, 853], [55, 85, 75, 60]])
_FWHM_PER_SD = 2.3548
_G173_COUNTS = np.array([26_000, 22_000, 22_500, 32_000])
"""Two thirds of the largest that Blum (2020) saw."""
_GAIN_PER_C = np.array([0.0003, 0.0, -0.0003, 0.001])
_SELF_HEATING_C_PER_COUNT = 5e-4
_NOISE, _NOISE_COUNTS, _FULL_SCALE = 0.003, 1.0, 65_535
_DEVICE_CLOCK_AHEAD = pd.Timedelta(seconds=147)


def to_counts() -> Array:
    """(wavelength, channel), such that `spectrum @ to_counts()` is what face A reads at 25 °C."""
    z_scores = (WAVELENGTH_NM[:, None] - _PEAKS_NM) * _FWHM_PER_SD / _WIDTHS_NM
    weights = np.exp(-0.5 * z_scores**2) * band_weights()[:, None]
    return weights * _G173_COUNTS / (g173_on_grid() @ weights)


def digitised(counts: Array, celsius: Array, rng: np.random.Generator) -> Array:
    """The (..., channel) counts after temperature drift, noise, rounding and clipping."""
    drifted = counts * (1 + _GAIN_PER_C * (celsius[..., None] - 25))
    noisy = rng.normal(drifted, np.hypot(_NOISE * drifted, _NOISE_COUNTS))
    return noisy.round().clip(0, _FULL_SCALE)


@dataclass(frozen=True)
class SimulatedLad:
    scenario: Scenario
    faces: tuple[tuple[float, float], ...] = DODECAHEDRON
    gain_sd: float = 0.01
    """The relative sd of each face's gain except A's. A face's channels differ by half as much."""
    cosine_error: float = 0.0
    """The fraction of the beam that a face loses at 60°. It grows as 1 - cos."""

    @cached_property
    def truth(self) -> Truth:
        return Truth(self.scenario)

    def transposed(self, times: pd.DatetimeIndex, tilt: float, azimuth: float) -> pd.DataFrame:
        """pvlib's broadband irradiance on a plane, with `ghi` and `dhi`."""
        light, table = self.truth.light(times), self.truth.table(times)
        dni, dhi = _broadband(light)
        ghi = dni * np.cos(np.radians(light.zenith_deg)).clip(0) + dhi
        sun = light.zenith_deg, light.azimuth_deg
        parts = pvlib.irradiance.get_total_irradiance(
            tilt,
            azimuth,
            *sun,
            dni,
            ghi,
            dhi,
            dni_extra=_extraterrestrial(times),
            albedo=table["broadband_albedo"].to_numpy(),  # pyright: ignore[reportArgumentType]
            model="perez",
        )
        return pd.DataFrame({**parts, "ghi": ghi, "dhi": dhi}, times)

    def spectra(self, times: pd.DatetimeIndex, tilt: float, azimuth: float) -> Array:
        """(time, wavelength) W/m²/nm on a plane."""
        sources = self._sources(times, np.eye(len(WAVELENGTH_NM)))
        return self._on_plane(times, *sources, (tilt, azimuth), cosine_error=0.0)

    def counts(self, times: pd.DatetimeIndex) -> tuple[Array, Array]:
        """(time, face, channel) counts, and (time, face) °C."""
        rng = np.random.default_rng(self.scenario.seed)
        gains = rng.normal(1, self.gain_sd, (len(FACES), 1))
        gains = gains * rng.normal(1, self.gain_sd / 2, (len(FACES), len(_PEAKS_NM)))
        gains[0] = 1
        sources = self._sources(times, to_counts())
        ideal = [self._on_plane(times, *sources, face, self.cosine_error) for face in self.faces]
        counts = np.stack(ideal, axis=1) * gains
        heating = _SELF_HEATING_C_PER_COUNT * counts[..., -1]
        celsius = (self.truth.air_temperature_c(times)[:, None] + heating).round(1)
        return digitised(counts, celsius, rng), celsius

    def log(self, times: pd.DatetimeIndex) -> str:
        """The text that the logger writes, in the station's local time."""
        zone = self.scenario.station.site.timezone
        return log_text(times.tz_convert(zone), *self.counts(times))

    def faces_file(self) -> str:
        lines = (
            f"{name} = {{ tilt = {tilt:g}, azimuth = {azimuth:g} }}\n"
            for name, (tilt, azimuth) in zip(FACES, self.faces, strict=True)
        )
        return "format = 1\n\n[faces]\n" + "".join(lines)

    def _sources(self, times: pd.DatetimeIndex, weights: Array) -> tuple[Light, Array]:
        """The light, and its direct normal, diffuse and reflected parts through `weights`."""
        light = self.truth.light(times)
        to_grid = light.onto(WAVELENGTH_NM)
        reflected = (light.direct + light.diffuse) @ (to_grid * self.truth.reflectance @ weights)
        grid_weights = to_grid @ weights
        return light, np.array(
            [light.direct_normal @ grid_weights, light.diffuse @ grid_weights, reflected]
        )

    def _on_plane(
        self,
        times: pd.DatetimeIndex,
        light: Light,
        parts: Array,
        plane: tuple[float, float],
        cosine_error: float,
    ) -> Array:
        tilt, _ = plane
        sun, (dni, dhi) = (light.zenith_deg, light.azimuth_deg), _broadband(light)
        cosine = np.asarray(pvlib.irradiance.aoi_projection(*plane, *sun)).clip(0)
        extraterrestrial = _extraterrestrial(times)
        airmass = pvlib.atmosphere.get_relative_airmass(light.zenith_deg)
        sky = pvlib.irradiance.perez(*plane, dhi, dni, extraterrestrial, *sun, airmass)
        shares = (
            cosine * (1 - 2 * cosine_error * (1 - cosine)),
            np.nan_to_num(np.asarray(sky) / dhi.clip(1e-9)),
            np.full(len(times), pvlib.irradiance.get_ground_diffuse(tilt, 1.0, 1.0)),
        )
        return np.einsum("pt,ptw->tw", shares, parts)


def _extraterrestrial(times: pd.DatetimeIndex) -> Array:
    return np.asarray(pvlib.irradiance.get_extra_radiation(np.asarray(times.strftime("%j"), int)))


def _broadband(light: Light) -> tuple[Array, Array]:
    """Direct normal and diffuse horizontal W/m²."""
    weights = band_weights(light.nm[0], light.nm[-1], light.nm)
    return light.direct_normal @ weights, light.diffuse @ weights


def log_text(local_times: pd.DatetimeIndex, counts: Array, celsius: Array) -> str:
    stamps = local_times.strftime("%d.%m.%Y %H:%M:%S")
    standard = local_times.tz_convert("UTC") + _DEVICE_CLOCK_AHEAD  # it knows no summer time
    clocks = standard.strftime("S,%Y,%m,%d,%H,%M,%S,0010,1,000,01,")
    lines = []
    records = zip(stamps, clocks, counts.astype(int).tolist(), celsius.tolist(), strict=True)
    for stamp, clock, faces, temperatures in records:
        lines += [stamp, _with_checksum(clock)]
        for name, face_counts, degrees in zip(FACES, faces, temperatures, strict=True):
            red, green, blue, infrared = face_counts
            values = f"{red:05},{green:05},{blue:05},{infrared:05},{infrared:05}"
            lines.append(_with_checksum(f"S{name},{values},{degrees:05.1f},00,192,000,"))
    return "\n".join(lines) + "\n"


def _with_checksum(line: str) -> str:
    return f"{line}{reduce(xor, line.encode()):02X}"
