"""Units with real photodiodes, calibrated on measured skies and judged on measured grounds."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from albedometer import Channel, Instrument, load_station, reconstruct
from albedometer.core.spectral import WAVELENGTH_NM, band_weights, g173_on_grid
from albedometer.core.sun import sun_at, unix_seconds
from albedometer.ground import typical_reflectance
from albedometer.pipeline.calibrate import sun_place
from albedometer.station.instrument import CHANNEL_COLUMNS, CUT_ONS_NM, silicon_response
from albedometer.station.site import Site
from support.logs import block, record, run

CURVES = {
    "BPX65": "Osram_BPX65",
    "LI-200": "LICOR_LI_200",
    "S1226": "Hamamatsu_S1226_BQ",
    "SKS1110": "Skye_SKS1110",
}
GLASSES = {590: "Schott_OG590", 850: "Schott_RG850"}
SURFACES = 0.915  # what a glass's two surfaces pass
FULL_SUN_MV = 1800
EDGE_SD_NM, PHOTOCURRENT_SD, GAIN_SD = 2.0, 0.035, 0.005


@cache
def _table(path):
    return pd.read_csv(path)


def _spectra(table):
    return table[[name for name in table if name[0].isdigit()]].rename(columns=float)


def currents(data, photodiode, edge_shifts_nm=(0, 0)):
    """(channel, wavelength) weights that give photocurrents, from the makers' tables."""
    diodes = _table(data / "responses/photodiodes.csv.gz").set_index("channel")
    glasses = _table(data / "responses/schott_filters.csv.gz").set_index("channel")
    bare = silicon_response()
    if photodiode != "silicon":
        diode = diodes.loc[CURVES[photodiode]]
        bare = np.interp(WAVELENGTH_NM, diode["nm"], diode["response"], left=0, right=0)
    filters = [np.ones_like(bare)]
    for name, shift_nm in zip(GLASSES.values(), edge_shifts_nm, strict=True):
        glass = glasses.loc[name]
        inside = np.interp(WAVELENGTH_NM - shift_nm, glass["nm"], glass["internal_transmittance"])
        filters.append(SURFACES * inside)
    return bare * np.array(filters) * band_weights()


def instrument_of(weights):
    channels = [
        Channel.from_response(str(nm), (nm, 1100), WAVELENGTH_NM, row / band_weights())
        for nm, row in zip(CUT_ONS_NM, weights, strict=True)
    ]
    return Instrument("true", channels)


def on_grid(spectra):
    """Beyond the measured range, G173's shape is scaled to the nearest 150 nm."""
    nm, standard = spectra.columns.to_numpy(), g173_on_grid()
    filled = np.array([np.interp(WAVELENGTH_NM, nm, spectrum) for spectrum in spectra.to_numpy()])
    for edge, beyond in ((nm[0], nm[0] > WAVELENGTH_NM), (nm[-1], nm[-1] < WAVELENGTH_NM)):
        beside = (abs(WAVELENGTH_NM - edge) < 150) & ~beyond
        filled[:, beyond] = np.outer(
            filled[:, beside].sum(1) / standard[beside].sum(), standard[beyond]
        )
    return filled


@dataclass(frozen=True)
class Unit:
    """Its filters' edges, photocurrents and flaws are drawn from `seed`."""

    photodiode: str
    seed: int = 0
    resistors_known: bool = False
    temperature_error: float = 0.0
    cosine_error: float = 0.0
    """Each error is how far the outer channels part from the middle one over the campaign."""
    simultaneous: bool = False
    """Whether it logs at the reference's instants, instead of means of a minute."""

    def sides(self, data):
        """For the top and the bottom, the weights that give mV; and the stated resistors."""
        rng = np.random.default_rng(self.seed)
        resistors = FULL_SUN_MV / (currents(data, self.photodiode) @ g173_on_grid())
        top, bottom = (
            currents(data, self.photodiode, rng.normal(0, EDGE_SD_NM, len(GLASSES)))
            * (resistors * rng.normal(1, PHOTOCURRENT_SD, len(resistors)))[:, None]
            for _ in ("top", "bottom")
        )
        return top, bottom, resistors


def measured_day(data, name, day):
    """The site, and the spectra by time, of one day of train/sky."""
    table = _table(data / f"train/sky/{name}.csv.gz")
    table = table[table["time_utc"].str.startswith(day)].drop_duplicates("time_utc")
    site = Site(*table[["latitude", "longitude", "altitude"]].median())
    return site, _spectra(table).set_axis(pd.DatetimeIndex(table["time_utc"], name="time"))


def granada_day(data):
    """Granada's spectra have no times, so a day of sun and cloud is put together from them.

    Each quarter of an hour gets one of the spectra nearest to its brightness, which is that of a
    clear sky, or 0.2-0.55 of it.
    """
    site, rng = Site(37.18, -3.6, 680), np.random.default_rng(0)
    spectra = _spectra(_table(data / "train/sky/granada.csv.gz")).loc[:, 350:1050]
    brightness = on_grid(spectra) @ band_weights()
    times = pd.date_range("2025-06-21T07:00:30Z", periods=600, freq="min", name="time")
    quarters = np.arange(len(times)) // 15
    index = np.where(rng.random(40) < 0.6, 1, rng.uniform(0.2, 0.55, 40))
    wanted = sun_place(unix_seconds(times), site).clear_sky * index[quarters]
    rows = np.array([rng.choice(np.argsort(abs(brightness - w))[:20]) for w in wanted[7::15]])
    rows = rows[quarters]
    return site, spectra.iloc[rows].set_axis(times) * (wanted / brightness[rows])[:, None]


def calibrated_station(data, unit, site, spectra, folder):
    """Run `albedometer calibrate`. Give the station, or None if it is refused, and the output.

    The station stands over grass, and is inverted for a fifth of the time. The
    reference has the measured range and times, and 0.3 % of noise.
    """
    rng, times = np.random.default_rng(unit.seed), spectra.index
    noise = rng.normal(1, 0.003, (len(spectra), 1))
    (spectra * noise).round(5).to_csv(folder / "reference.csv")

    top, bottom, resistors = unit.sides(data)
    grass = typical_reflectance("grass")
    sky = on_grid(spectra)
    ground, time_s = sky * np.interp(WAVELENGTH_NM, grass.index, grass), unix_seconds(times)
    starts_s, interval_s = np.arange(np.ceil(time_s[0] / 60), time_s[-1] // 60) * 60, 60
    samples_s = starts_s[:, None] + np.arange(2.5, 60, 5)
    if unit.simultaneous:
        starts_s, interval_s, samples_s = time_s - 1, 2, time_s[:, None]

    def means(*sides):
        instants = np.hstack(sides).T
        return np.transpose([np.interp(samples_s, time_s, mv).mean(axis=1) for mv in instants])

    progress = np.linspace(0, 1, len(starts_s))
    inverted = ((progress > 0.4) & (progress < 0.6))[:, None]
    upright = means(sky @ top.T, ground @ bottom.T)
    signal = np.where(inverted, means(ground @ top.T, sky @ bottom.T), upright)
    warming = np.sin(progress * 2.2)
    obliquity = sun_at(samples_s.mean(axis=1), site).zenith ** 2
    flaw = unit.temperature_error * warming / np.ptp(warming)
    flaw += unit.cosine_error * (obliquity - obliquity.mean()) / np.ptp(obliquity)
    flaw = np.outer(flaw - flaw.mean(), np.tile([-1, 0, 1], 2))
    signal *= (1 + flaw) * rng.normal(1, 0.0005, signal.shape)
    records = [
        record(row, temperature_c=[celsius] * 2)
        for row, celsius in zip(signal.tolist(), 25 + 5 * warming, strict=True)
    ]
    blocks = (
        block([logged], sequence=row, time_s=int(starts_s[row]), interval_s=interval_s)
        for row, logged in enumerate(records)
    )
    (folder / "log.alb").write_bytes(b"".join(blocks))

    text = f"[site]\nlatitude = {site.latitude}\nlongitude = {site.longitude}\n"
    if unit.resistors_known:
        pairs = ", ".join(f"{nm} = {kohm}" for nm, kohm in zip(CUT_ONS_NM, resistors, strict=True))
        text += f"[parts]\nresistors_kohm = {{ {pairs} }}\n"
    path = folder / "station.toml"
    path.write_text(text)
    options = "--reference", folder / "reference.csv", "--station", path, "-o", path
    command = run("calibrate", folder / "log.alb", *options)
    return (load_station(path) if command.exit_code == 0 else None), command.output


@cache
def scenes(data, grounds="check", per_class=30):
    """Classes, spectral albedos, where those were measured from 400 nm on, and a sky for each."""
    rng = np.random.default_rng(0)
    table = pd.concat(map(_table, sorted((data / grounds / "ground").glob("*.csv.gz"))))
    table = table[table["class"] != "other"].sample(frac=1, random_state=0)
    table = table.groupby("class").head(per_class).groupby("class").filter(lambda g: len(g) >= 5)
    spectra = [spectrum.dropna().sort_index() for _, spectrum in _spectra(table).iterrows()]
    albedo = np.array([np.interp(WAVELENGTH_NM, s.index, s) for s in spectra])
    measured = np.array(
        [(max(s.index[0], 400) <= WAVELENGTH_NM) & (s.index[-1] >= WAVELENGTH_NM) for s in spectra]
    )
    skies = on_grid(_spectra(_table(data / grounds / "sky/granada.csv.gz")))
    skies = skies[skies @ band_weights() > 50]
    return table["class"].to_numpy(), albedo, measured, rng.choice(skies, len(albedo))


def judged(data, unit, station, grounds="check", **options):
    """The RMSE of spectral albedo and its intervals' coverage, with classes weighing equally.

    The readings get the station's latest factors and their uncertainties, and 0.5 % of noise.
    """
    classes, albedo, measured, sky = scenes(data, grounds)
    top, bottom, _ = unit.sides(data)
    channels = station.calibrations[-1].channels
    signal = np.c_[sky @ top.T, (sky * albedo) @ bottom.T]
    signal *= np.random.default_rng(1).normal(1, GAIN_SD, signal.shape)
    readings = pd.DataFrame(signal * [c.factor for c in channels.values()], columns=CHANNEL_COLUMNS)
    readings = readings.assign(**{f"uncertainty_{n}": c.uncertainty for n, c in channels.items()})
    result = reconstruct(readings, station=station, **options)
    value, low, high = (result[f"albedo{end}"].to_numpy() for end in ("", "_low", "_high"))
    answered = np.isfinite(value).all(axis=1)
    rmse = np.sqrt(np.mean((value - albedo) ** 2, axis=1, where=measured))
    inside = np.mean((low <= albedo) & (albedo <= high), axis=1, where=measured)
    table = pd.DataFrame({"rmse": rmse, "coverage": inside})[answered]
    return table.groupby(classes[answered]).mean().mean()
