"""The true light: pvlib's SPECTRL2 under seeded cloud, on a Lambertian ground.

It shares no code with the product's sky model, so that a reconstruction can be judged against it.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from scipy.special import expit

from albedometer.core.errors import InputError
from albedometer.core.spectral import BANDS_NM, WAVELENGTH_NM, Array, band_weights
from albedometer_sim.scenario import Scenario

_DAY_S = 86_400
_ROWS_AT_ONCE = 4000
# Per sky: how far a standard normal must rise for cloud to hide the sun, and median optical depth.
_CLOUDS = {"clear": (99, 1), "mixed": (0.5, 6), "cloudy": (-0.7, 10), "overcast": (-99, 20)}
_CLOUD_EDGE = 0.08
_FORWARD_SCATTERING = 0.85
_CLOUD_TINT = -0.12  # exponent of wavelength: light under cloud is a little bluer
_SOLAR_NM = np.concatenate([np.arange(300.0, 320.0), WAVELENGTH_NM, np.arange(1105.0, 4001.0, 5)])
_REFLECTS_TO_NM = 2700.0  # a spectrum's last value is held this far; beyond, water absorbs all


@dataclass(frozen=True)
class Light:
    """Spectra are (time, `nm`) in W/m²/nm."""

    nm: Array
    direct_normal: Array
    diffuse: Array
    zenith_deg: Array
    azimuth_deg: Array

    @property
    def direct(self) -> Array:
        return self.direct_normal * np.cos(np.radians(self.zenith_deg)).clip(0)[:, None]

    def onto(self, nm: Array) -> Array:
        """The matrix that interpolates these spectra to other wavelengths."""
        return np.array([np.interp(nm, self.nm, row) for row in np.eye(len(self.nm))])


class Truth:
    """What a perfect instrument would find in a scenario, at any timezone-aware times."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._ground = _load_ground(scenario.ground)
        self.reflectance: Array = self._reflectance_at(WAVELENGTH_NM)
        """The spectral albedo, on the wavelength grid."""

    def irradiance(self, times: pd.DatetimeIndex) -> Array:
        """Global horizontal, (time, wavelength) on the grid. Times `reflectance` is reflected."""
        light = self.light(times)
        return (light.direct + light.diffuse) @ light.onto(WAVELENGTH_NM)

    def table(self, times: pd.DatetimeIndex) -> pd.DataFrame:
        """Channels, `ghi` and albedos under the product's names. Albedo is NaN at night."""
        return pd.concat([self._table(piece) for piece in pieces(times)])

    def air_temperature_c(self, times: pd.DatetimeIndex) -> Array:
        site = self._scenario.station.site
        days = _unix_s(times) / _DAY_S
        season = -np.cos(2 * np.pi * (days - 20) / 365.25) * site.latitude / 6
        afternoon = np.cos(2 * np.pi * (days + site.longitude / 360 - 15 / 24))
        mean = 28 - abs(site.latitude) / 3 - 0.0065 * site.altitude
        return mean + season + 5 * afternoon + 2 * self._wander(times, 0, _DAY_S)

    def light(self, times: pd.DatetimeIndex) -> Light:
        site = self._scenario.station.site
        sun = pvlib.solarposition.get_solarposition(
            times, site.latitude, site.longitude, site.altitude
        )
        zenith = np.asarray(sun["apparent_zenith"])
        up = zenith < 90
        nm, direct_normal, diffuse = self._clear_sky(times, np.where(up, zenith, 0))
        direct_normal, diffuse = direct_normal * up[:, None], diffuse * up[:, None]
        clear = Light(nm, direct_normal, diffuse, zenith, np.asarray(sun["azimuth"]))

        threshold, median_depth = _CLOUDS[self._scenario.sky]
        cloud = 0.8 * self._wander(times, 1, 1800) + 0.6 * self._wander(times, 2, 240)
        hidden = expit((cloud - threshold) / _CLOUD_EDGE)[:, None]
        depth = median_depth * np.exp(0.5 * self._wander(times, 3, 900))
        # The two-stream transmission of a cloud that scatters and does not absorb.
        transmitted = 1 / (1 + 0.75 * (1 - _FORWARD_SCATTERING) * depth)[:, None]
        under_cloud = (clear.direct + diffuse) * transmitted * (nm / 600) ** _CLOUD_TINT
        diffuse = (1 - hidden) * diffuse + hidden * under_cloud
        return Light(nm, (1 - hidden) * direct_normal, diffuse, zenith, clear.azimuth_deg)

    def _clear_sky(self, times: pd.DatetimeIndex, zenith: Array) -> tuple[Array, Array, Array]:
        spectra = pvlib.spectrum.spectrl2(
            apparent_zenith=zenith,
            aoi=zenith,
            surface_tilt=0,
            ground_albedo=float(self.reflectance.mean()),
            surface_pressure=pvlib.atmosphere.alt2pres(self._scenario.station.site.altitude),
            relative_airmass=pvlib.atmosphere.get_relative_airmass(zenith),
            precipitable_water=1.6 * np.exp(0.3 * self._wander(times, 4, _DAY_S)),
            ozone=0.32,
            aerosol_turbidity_500nm=0.12 * np.exp(0.4 * self._wander(times, 5, _DAY_S)),
            dayofyear=_unix_s(times) / _DAY_S % 365.25 + 1,
        )
        return spectra["wavelength"], spectra["dni"].T, spectra["dhi"].T

    def _wander(self, times: pd.DatetimeIndex, stream: int, step_s: int) -> Array:
        """Smooth noise of unit variance that depends only on the seed and the time."""
        node, fraction = np.divmod(_unix_s(times) / step_s, 1)
        values = self._noise[stream]
        before, after = (values[(node.astype(int) + step) % len(values)] for step in (0, 1))
        angle = np.pi / 2 * fraction**2 * (3 - 2 * fraction)
        return before * np.cos(angle) + after * np.sin(angle)

    @cached_property
    def _noise(self) -> Array:
        return np.random.default_rng(self._scenario.seed).standard_normal((6, 100_003))

    def _reflectance_at(self, nm: Array) -> Array:
        known_nm = np.asarray(self._ground.index, float)
        held = np.interp(nm, known_nm, np.asarray(self._ground, float))
        return np.where(nm <= max(known_nm[-1], _REFLECTS_TO_NM), held, 0.0)

    def _table(self, times: pd.DatetimeIndex) -> pd.DataFrame:
        light, instrument = self.light(times), self._scenario.station.instrument
        incoming = light.direct + light.diffuse
        to_grid, to_solar = light.onto(WAVELENGTH_NM), light.onto(_SOLAR_NM)
        columns = {}
        for side, seen in (("top", 1.0), ("bottom", self.reflectance)):
            readings = incoming @ instrument.read(to_grid * seen)
            columns |= dict(zip(instrument.columns(side), readings.T, strict=True))
        whole = to_solar * band_weights(_SOLAR_NM[0], _SOLAR_NM[-1], _SOLAR_NM)
        columns["ghi"] = incoming @ whole.sum(axis=1)
        silicon = np.asarray(pvlib.spectrum.get_example_spectral_response(WAVELENGTH_NM)).clip(0)
        weights = {f"albedo_{low}_{high}": band_weights(low, high) for low, high in BANDS_NM}
        weights["effective_albedo_csi"] = silicon * band_weights()
        with np.errstate(invalid="ignore"):
            for name, weight in weights.items():
                reflected = incoming @ (to_grid @ (weight * self.reflectance))
                columns[name] = reflected / (incoming @ (to_grid @ weight))
            reflected = incoming @ (whole @ self._reflectance_at(_SOLAR_NM))
            columns["broadband_albedo"] = reflected / columns["ghi"]
        return pd.DataFrame(columns | {"solar_zenith": light.zenith_deg}, times)


def pieces(times: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """Few enough at a time that their spectra fit in memory."""
    return [times[start : start + _ROWS_AT_ONCE] for start in range(0, len(times), _ROWS_AT_ONCE)]


def _unix_s(times: pd.DatetimeIndex) -> Array:
    if times.tz is None:
        raise InputError("times need a time zone")
    return np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1))


def _load_ground(ground: str | Path | pd.Series) -> pd.Series:
    if isinstance(ground, pd.Series):
        return ground.dropna().sort_index()
    if isinstance(ground, Path) or Path(ground).suffix or Path(ground).is_file():
        from albedometer.formats.reflectance import read_reflectance

        return read_reflectance(ground)
    from albedometer.ground import typical_reflectance

    return typical_reflectance(ground)
