from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pvlib
import pytest

from albedometer.core.errors import InputError
from albedometer.core.spectral import WAVELENGTH_NM
from albedometer.station.calibration import NOMINAL
from albedometer_sim import Fault, Optics, Scenario, Truth, random_faults, simulate
from albedometer_sim.optics import chip_inputs

GREY = pd.Series([0.3, 0.3], [280.0, 4000.0])
CLEAR = Scenario(sky="clear", ground=GREY, optics=Optics(dark_mv=(0,) * 6))
DAYTIME = pd.date_range("2025-06-21 07:00", "2025-06-21 16:00", freq="10min", tz="UTC")
NOON = pd.DatetimeIndex([datetime(2025, 6, 21, 11, 44, tzinfo=UTC)])  # the sun is 28.6° from zenith


def signal_ratios(times=NOON, faults=(), **flaws):
    """Each of the six signals with those flaws, divided by the same signal without them."""
    flawed = replace(CLEAR, optics=replace(CLEAR.optics, **flaws), faults=faults)
    signals = [chip_inputs(scenario, Truth(scenario), times)[:, :6] for scenario in (flawed, CLEAR)]
    return (signals[0] / signals[1]).squeeze()


def beam_share(times=NOON):
    light = Truth(CLEAR).light(times)
    weights = CLEAR.station.instrument.read(light.onto(WAVELENGTH_NM))[:, 0]
    return float((light.direct @ weights / ((light.direct + light.diffuse) @ weights))[0])


def test_a_clear_day_agrees_with_ineichens_model():
    expected = pvlib.location.Location(52.0119, 4.3603).get_clearsky(DAYTIME, linke_turbidity=3)
    table = Truth(CLEAR).table(DAYTIME)
    assert table["ghi"].to_numpy() == pytest.approx(expected["ghi"].to_numpy(), rel=0.1)
    assert table.filter(like="albedo").to_numpy() == pytest.approx(0.3)


def test_skies_darken_in_order_and_depend_only_on_seed_and_time():
    def ghi(sky, seed=0, times=DAYTIME):
        return Truth(replace(CLEAR, sky=sky, seed=seed)).table(times)["ghi"]

    totals = [ghi(sky).sum() for sky in ("clear", "mixed", "cloudy", "overcast")]
    assert totals == sorted(totals, reverse=True)
    assert 0.1 < totals[3] / totals[0] < 0.5
    assert ghi("mixed", times=DAYTIME[7:9]).tolist() == pytest.approx(ghi("mixed")[7:9].tolist())
    assert not np.allclose(ghi("mixed", seed=1), ghi("mixed"), rtol=0.1)


def test_night_is_dark_and_has_no_albedo():
    row = Truth(CLEAR).table(NOON - pd.Timedelta(hours=12)).iloc[0]
    assert row["ghi"] == 0
    assert np.isnan(row["broadband_albedo"])


def test_spectra_table_and_signals_agree():
    truth = Truth(CLEAR)
    read = CLEAR.station.instrument.read(truth.irradiance(NOON))[0]
    assert read == pytest.approx(truth.table(NOON).iloc[0, :3].to_numpy())
    factors = [channel.factor for channel in NOMINAL.channels.values()]
    assert chip_inputs(CLEAR, truth, NOON)[0, :6] * factors == pytest.approx([*read, *0.3 * read])


def test_tilt_towards_the_sun():
    beam = np.cos(np.radians(28.6 - 5)) / np.cos(np.radians(28.6))
    assert signal_ratios(tilt_deg=5)[0] == pytest.approx(1 + beam_share() * (beam - 1), abs=0.002)
    assert signal_ratios(tilt_deg=5, tilt_azimuth_deg=0)[0] < 0.97


def test_cosine_error_is_as_stated_at_60_degrees():
    times = pd.date_range("2025-06-21 06:00", periods=120, freq="min", tz="UTC")
    at_60 = times[[np.argmin(abs(Truth(CLEAR).light(times).zenith_deg - 60))]]
    share = beam_share(at_60)
    top, bottom = signal_ratios(at_60, cosine_error=0.06)[[0, 3]]
    assert bottom == pytest.approx(0.96)
    assert top == pytest.approx(share * 0.94 + (1 - share) * 0.96, abs=1e-3)


def test_shadow_dew_snow_and_the_ptfe_step():
    assert signal_ratios(shadow=0.1)[[0, 3]] == pytest.approx([1, 1 - 0.1 * beam_share()], abs=0.01)
    sunrise = NOON - pd.Timedelta(hours=8, minutes=10)
    assert signal_ratios(sunrise, dew=0.2)[[0, 3]] == pytest.approx([0.81, 1], abs=0.01)
    assert signal_ratios(dew=0.2) == pytest.approx(1)
    assert signal_ratios(faults=(Fault("snow", 0, 86_400),))[[0, 3]] == pytest.approx([0.03, 1])
    assert signal_ratios(sunrise, ptfe_step=0.02) == pytest.approx(0.98, abs=1e-4)
    assert signal_ratios(ptfe_step=0.02, self_heating_c=20) == pytest.approx(1, abs=1e-4)


def test_gains_drift_and_turning_over():
    celsius = chip_inputs(CLEAR, Truth(CLEAR), NOON)[0, 6]
    flawed = signal_ratios(gains=(1.1, 1, 1, 1, 1, 0.9), drift_per_c=(0, 0.01, 0, 0, 0, 0))
    assert flawed == pytest.approx([1.1, 1 + 0.01 * (celsius - 25), 1, 1, 1, 0.9])
    inverted = signal_ratios(faults=(Fault("turned_over", 0, 86_400),))
    assert inverted == pytest.approx([0.3] * 3 + [1 / 0.3] * 3)


def test_random_faults_are_seeded_and_stay_apart_and_inside_the_run():
    faults = random_faults("wifi_outage", 50, days=2, seed=4)
    assert (
        faults == random_faults("wifi_outage", 50, 2, 4) != random_faults("wifi_outage", 50, 2, 5)
    )
    edges = [0, *(edge for fault in faults for edge in (fault.start_s, fault.end_s)), 2 * 86_400]
    assert edges == sorted(edges)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Fault("meteor", 0), "unknown 'meteor'"),
        (lambda: Fault("hang", "noon"), "start_s of a hang must be a finite number"),
        (lambda: Fault("hang", 0, -1), "duration_s of a hang must be 0 or more"),
        (lambda: Fault("power_cut", 0, at_write=1.5), "at_write .* whole number"),
        (lambda: Fault("power_cut", 0, within_s=-1), "within_s"),
        (lambda: random_faults("meteor", 1, days=1), "unknown 'meteor'"),
        (lambda: random_faults("hang", -1, days=1), "count must not be negative"),
        (lambda: random_faults("hang", 1, days=np.nan), "days must be a finite number"),
        (lambda: random_faults("hang", 1, days=1, seed=-1), "seed must not be negative"),
        (lambda: Optics(gains=(1, 1)), "gains needs six values"),
        (lambda: Optics(gains=1.05), "gains needs six values"),
        (lambda: Optics(dark_mv=(np.nan,) * 6), "dark_mv must be a finite number"),
        (lambda: Optics(dew=10), "dew must be from 0 to 1"),
        (lambda: Scenario(start=datetime(2025, 1, 1)), "time zone"),
        (lambda: Scenario(start="2025-01-01"), "start must be a datetime"),
        (lambda: Scenario(days=np.nan), "days must be a finite number"),
        (lambda: Scenario(station="station.toml"), "station must be a Station"),
        (lambda: Scenario(faults=Fault("hang", 0)), "faults must be a tuple"),
        (lambda: Scenario(broker="localhost:1883"), "pair of host and port"),
        (lambda: Scenario(heap_kib=0), "heap_kib must be at least 1"),
        (lambda: Truth(Scenario(ground=100 * GREY)), "percentage"),
        (lambda: Truth(CLEAR).table(DAYTIME.tz_localize(None)), "time zone"),
        (lambda: Truth(CLEAR).irradiance(["2025-06-21"]), "DatetimeIndex"),
        (lambda: simulate(None, "unused"), "scenario must be a Scenario"),
        (lambda: simulate(CLEAR, None), "path of a folder"),
    ],
)
def test_bad_values_are_refused_with_their_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_no_times_give_an_empty_table():
    assert Truth(CLEAR).table(DAYTIME[:0]).empty


def test_the_unit_follows_the_stations_calibration_history():
    halved = {
        name: channel.model_copy(update={"factor": channel.factor / 2})
        for name, channel in NOMINAL.channels.items()
    }
    later = NOMINAL.model_copy(
        update={"valid_from": DAYTIME[1].to_pydatetime(), "channels": halved}
    )
    changed = replace(
        CLEAR, station=CLEAR.station.model_copy(update={"calibrations": (NOMINAL, later)})
    )
    signals = [
        chip_inputs(scenario, Truth(scenario), DAYTIME[:3])[:, 3] for scenario in (changed, CLEAR)
    ]
    assert signals[0] / signals[1] == pytest.approx([1, 2, 2])
