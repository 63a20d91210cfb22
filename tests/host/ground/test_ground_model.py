import dataclasses
from pathlib import Path

import numpy as np
import pytest

from albedometer.core.errors import InputError
from albedometer.core.spectral import g173
from albedometer.ground import SURFACE_TYPES, load_ground_model, sample_grounds, typical_reflectance
from support.grounds import SOIL, observe, rmse


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("grass", 0.15, 0.26),
        ("snow", 0.75, 0.9),
        ("ice", 0.25, 0.55),
        ("asphalt", 0.05, 0.15),
        ("concrete", 0.2, 0.4),
        ("Cool roof", 0.6, 0.85),
        ("water", 0.03, 0.1),
    ],
)
def test_class_averages_have_textbook_albedos(name, low, high):
    nm, sun = g173()
    typical = typical_reflectance(name)
    albedo = np.trapezoid(np.interp(nm, typical.index, typical) * sun, nm) / np.trapezoid(sun, nm)
    assert low < albedo < high


@pytest.mark.parametrize("name", SURFACE_TYPES)
def test_every_class_has_a_whole_average(name):
    typical = typical_reflectance(name)
    assert (typical.index[0], typical.index[-1]) == (280, 4000)
    assert typical.between(0, 1).all()


def test_samples_are_repeatable_and_run_from_water_to_snow():
    (nm, first), (_, second) = (sample_grounds(500, np.random.default_rng(0)) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    green = first[:, nm == 550]
    assert first.min() >= 0
    assert green.min() < 0.04
    assert 0.9 < green.max() <= first.max() <= 1


def test_a_version_1_file_still_works():
    model = load_ground_model(Path(__file__).parents[2] / "data" / "ground_model_v1.npz")
    assert rmse(observe(SOIL, model=model), SOIL) < 0.005
    with pytest.raises(InputError, match="without any snow"):
        observe(SOIL, model=model, hint="snow")


@pytest.mark.parametrize("name", ["weight", "surface", "mean", "loadings", "typical"])
def test_a_model_with_the_wrong_arrays_is_refused(tmp_path, name):
    file = load_ground_model().file
    arrays = {key: array[:2] if key != "typical" else array for key, array in file.arrays.items()}
    arrays[name] = arrays[name][:1]
    dataclasses.replace(file, arrays=arrays).save(tmp_path / "odd.npz")
    with pytest.raises(InputError, match="do not make a ground model"):
        load_ground_model(tmp_path / "odd.npz")
