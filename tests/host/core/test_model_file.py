import numpy as np
import pytest

from albedometer import InputError
from albedometer.core.model_file import ModelFile, load_model
from support.logs import DATA

MODEL = ModelFile("example", 1, {"weights": np.arange(3.0)}, {"sources": ["made up"]})


def test_the_frozen_version_1_file_opens_whole():
    model = load_model(DATA / "model_v1.npz", "example", 1)
    assert (model.arrays["weights"].tolist(), model.provenance) == ([0, 1, 2], MODEL.provenance)


@pytest.mark.parametrize(
    ("weights", "kind", "newest", "message"),
    [
        (np.ones(3), "example", 1, "checksum does not match"),
        (np.array([print], object), "example", 1, "not a model file"),
        (np.arange(3.0), "sky", 1, "a sky model is needed"),
        (np.arange(3.0), "example", 0, "made by a newer albedometer"),
    ],
)
def test_an_edited_pickled_foreign_or_newer_model_is_refused(
    tmp_path, weights, kind, newest, message
):
    path = tmp_path / "model.npz"
    MODEL.save(path)
    with np.load(path) as members:
        header = members["header"]
    np.savez(path, header=header, weights=weights)
    with pytest.raises(InputError, match=message):
        load_model(path, kind, newest)
