import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from sklearn.ensemble import RandomForestClassifier

from albedometer.core.spectral import WAVELENGTH_NM, g173_on_grid
from albedometer.sky.derived import average_photon_energy
from albedometer.weather import shapes
from albedometer.weather.inputs import features, with_constant
from albedometer.weather.training import learners
from albedometer.weather.training.score import metrics

FLAT = np.ones((1, len(WAVELENGTH_NM)))
RAMP = np.clip(WAVELENGTH_NM - 350, 0, None)[None]


def test_the_standard_spectrum_has_the_papers_photon_energy():
    assert average_photon_energy(g173_on_grid()[None]).item() == pytest.approx(1.88, abs=0.005)


def test_air_mass_and_clearness_index():
    weather = pd.DataFrame({"ghi": [341.75], "zenith": 60.0, "earth_sun_au": 1.0})
    # Half of 1367 cos 60°; Kasten and Young tabulate 1.994.
    assert features(weather)[0, 4:] == pytest.approx([1.994, 0.5], abs=1e-3)


def test_the_distance_ignores_brightness():
    assert shapes.normalised(7 * FLAT) == pytest.approx(FLAT / 700)
    # x - x² is largest at one half.
    assert shapes.ks_distance(7 * FLAT, RAMP).item() == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize("level", [0.05, 0.01])
def test_the_limit_is_where_scipys_test_rejects(level):
    sample, shift = np.arange(920), shapes.ks_limit(level) * 920
    within, beyond = (ks_2samp(sample, sample + round(shift) + by).pvalue for by in (-1, 1))
    assert beyond < level < within


def test_clusters_are_found_in_order_and_an_outlier_fails_the_test():
    rng = np.random.default_rng(0)
    slopes = np.repeat([-1.5, 1.5, 0.0], 30) + rng.normal(0, 0.02, 90)
    spectra = rng.uniform(0.1, 2, (90, 1)) * (WAVELENGTH_NM / 700) ** slopes[:, None]
    centroids = shapes.find_centroids(spectra)
    assert shapes.nearest_centroid(spectra, centroids)[::30].tolist() == [2, 0, 1]
    table = shapes.describe_clusters(np.vstack([spectra, RAMP**2]), centroids)
    assert table["spectra"].tolist() == [31, 30, 30, 91]
    assert table["centroid_ev"][1] == pytest.approx(1239.842 / 700, abs=0.005)
    assert table["pass_percent"].tolist() == pytest.approx([3000 / 31, 100, 100, 9000 / 91])


def test_metrics_by_hand():
    table = metrics(pd.DataFrame({"a": [12.0, 19, 32]}), pd.DataFrame({"a": [10.0, 20, 30]}))
    expected = [100 * 5 / 60, 100 * 3**0.5 / 20, 5, np.corrcoef([12, 19, 32], [1, 2, 3])[0, 1]]
    assert table.loc["a"].tolist() == pytest.approx(expected)


def test_the_forests_arrays_vote_as_scikit_learn_does():
    inputs, new = np.random.default_rng(0).normal(size=(2, 150, 3))
    labels = 2 * (inputs[:, 0] * inputs[:, 1] > 0)
    original = RandomForestClassifier(50, max_depth=12, max_leaf_nodes=100, random_state=0)
    votes = learners.fit_forest(inputs, labels, 3)(new).mean(1)
    assert votes[:, [0, 2]] == pytest.approx(original.fit(inputs, labels).predict_proba(new))
    assert not votes[:, 1].any()


def test_the_model_tree_follows_a_break_and_prunes_a_line():
    rng = np.random.default_rng(0)
    inputs, new = rng.uniform(-1, 1, (1000, 2)), np.array([[-0.5, 0.6], [0.5, 0.6]])
    broken = np.where(inputs[:, 0] < 0, inputs[:, 1], 5 - 2 * inputs[:, 1])
    tree = learners.fit_model_tree(inputs, broken + rng.normal(0, 0.1, 1000))
    assert (with_constant(new) * tree(new)[:, 0]).sum(1) == pytest.approx([0.6, 3.8], abs=0.1)
    line = learners.fit_model_tree(inputs, inputs[:, 0] + rng.normal(0, 0.1, 1000))
    assert len(np.unique(line(inputs)[:, 0], axis=0)) <= 3


def test_the_network_learns_a_curve():
    inputs = np.linspace(-2, 2, 400)[:, None]
    network = learners.fit_network(inputs, 1.8 + 0.05 * inputs[:, 0] ** 2)
    assert network(np.array([[0.0], [1.5]])) == pytest.approx([1.8, 1.9125], abs=0.01)
