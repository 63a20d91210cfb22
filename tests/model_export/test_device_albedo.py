"""The shipped model behind the firmware's guards."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import albedometer
from albedometer.core.errors import AlbedometerError
from albedometer.core.micropython import compile_mpy, interpreter_command
from albedometer.core.spectral import WAVELENGTH_NM, band_weights, g173_on_grid
from albedometer.station.instrument import CHANNEL_COLUMNS, get_instrument
from albedometer_export import device_model
from albedometer_export.train import measure, sample_cases
from albedometer_export.verify import load_source
from albedometer_firmware import flags
from albedometer_firmware.albedo import estimate

SILICON = get_instrument("silicon")
TOP = [800.0, 500.0, 165.0]
BOTTOM = [160.0, 110.0, 38.0]


@pytest.fixture(scope="module")
def module():
    return load_source(device_model().source)


def readings_over(reflectance):
    return [*SILICON.read(g173_on_grid()), *SILICON.read(g173_on_grid() * reflectance)]


@pytest.mark.parametrize("grey", [0.05, 0.3, 0.6])
def test_a_grey_ground_has_its_one_albedo_in_every_band(module, grey):
    record_flags, albedos, shape = estimate(module, readings_over(grey))
    assert record_flags == 0
    assert [albedos[1], albedos[2], albedos[4]] == pytest.approx([grey] * 3, rel=0.04)
    # Silicon hardly sees the ultraviolet, where real grey grounds are darker.
    assert albedos[0] == pytest.approx(grey, rel=0.12)
    visible = device_model().spectrum(albedos, shape)[WAVELENGTH_NM >= 450]
    assert np.sqrt(np.mean((visible - grey) ** 2)) < 0.06 * grey


def test_grass_is_inverted_through_the_responses(module):
    """Differencing the channels would give about 0.13 below 590 nm."""
    nm = [320, 500, 550, 600, 680, 710, 750, 900, 1100]
    grass = np.interp(WAVELENGTH_NM, nm, [0.02, 0.035, 0.09, 0.06, 0.04, 0.17, 0.42, 0.48, 0.48])
    record_flags, albedos, shape = estimate(module, readings_over(grass))
    spectrum = device_model().spectrum(albedos, shape)
    assert record_flags == 0
    assert albedos[0] == pytest.approx(0.045, abs=0.015)
    assert np.interp([670, 800], WAVELENGTH_NM, spectrum) == pytest.approx([0.04, 0.44], abs=0.04)


@pytest.mark.parametrize(
    ("channels", "flag"),
    [
        ([0.0] * 6, flags.DARK),
        ([4.9, 3.0, 1.0, 1.0, 0.7, 0.2], flags.DARK),
        ([-0.2, -0.1, 0.1, -0.1, 0.0, 0.1], flags.DARK),
        ([1.0, 0.6, 0.2, *BOTTOM], flags.DARK | flags.BOTTOM_ABOVE_TOP),
        ([*BOTTOM, *TOP], flags.BOTTOM_ABOVE_TOP),
        ([*TOP, 400.0, 300.0, 166.0], flags.BOTTOM_ABOVE_TOP),
        ([*TOP, 0.0, 0.0, 0.0], flags.UNKNOWN_GROUND),
        ([*TOP, 0.8, 0.5, 0.165], flags.UNKNOWN_GROUND),
        ([*TOP, 160.0, 110.0, 0.1], flags.UNKNOWN_GROUND),
        ([*TOP, 160.0, 38.0, 110.0], flags.UNKNOWN_GROUND),
        ([800.0, 250.0, 165.0, 160.0, 55.0, 38.0], flags.UNKNOWN_GROUND),
        ([800.0, 820.0, 165.0, 160.0, 170.0, 38.0], flags.UNKNOWN_GROUND),
    ],
)
def test_readings_of_no_ground_get_a_flag_and_no_number(module, channels, flag):
    record_flags, albedos, shape = estimate(module, channels)
    assert record_flags == flag
    assert np.isnan(albedos + shape).tolist() == [True] * 8


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("channel", range(6))
def test_a_missing_channel_is_never_worked_around(module, channel, value):
    channels = TOP + BOTTOM
    assert estimate(module, channels)[0] == 0
    channels[channel] = value
    record_flags, albedos, shape = estimate(module, channels)
    assert record_flags == flags.SENSOR_FAULT
    assert np.isnan(albedos + shape).all()


def test_no_model_is_said_by_day_and_by_night():
    assert estimate(None, TOP + BOTTOM)[0] == flags.NO_MODEL
    assert estimate(None, [0.0] * 6)[0] == flags.NO_MODEL | flags.DARK


def test_the_shipped_model_is_the_one_that_deployed_boards_run():
    """Their records are decoded with its basis, so a refit must not take its place."""
    assert device_model("silicon").id == 12062


def test_the_shipped_model_keeps_up_with_the_host_on_simulated_cases():
    cases = sample_cases(SILICON, 1500, seed=7)
    host = albedometer.reconstruct(pd.DataFrame(cases.readings, columns=CHANNEL_COLUMNS))
    squared = (host["albedo"].to_numpy() - cases.spectra) ** 2
    host_rmse = np.nanmean(np.sqrt(np.average(squared, axis=1, weights=band_weights())))
    errors = measure(device_model(), cases)
    assert errors.spectral_rmse < 1.2 * host_rmse
    assert errors.refused < 0.01
    assert np.nanmean(abs(host["broadband_albedo"] - cases.albedos[:, 3])) < 0.015


@pytest.mark.skipif(interpreter_command() is None, reason="MicroPython is not installed")
def test_the_model_imports_and_runs_in_a_small_heap(tmp_path):
    (tmp_path / "albedo_model.mpy").write_bytes(device_model().mpy)
    script = "import albedo_model as m; print(len(m.predict([0.5, 1.0, 1.0, 0.6, 0.2])))"
    process = subprocess.run(
        [*interpreter_command(), "-X", "heapsize=16K", "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert process.stdout.strip() == "8", process.stderr


def test_a_module_that_does_not_compile_is_named():
    with pytest.raises(AlbedometerError, match=r"lib/broken\.py.*line 2.*SyntaxError"):
        compile_mpy("fine = 1\ndef not fine\n", "lib/broken.py")
