"""Files that version 1 wrote. The other formats' frozen files are tested beside their readers."""

import gzip

import pytest

from albedometer import AlbedometerWarning, Site, aggregate, reconstruct
from support.logs import DATA, SUNNY, readings


@pytest.mark.parametrize("ending", ["nc", "parquet", "csv"])
def test_a_version_1_result_opens_whole(tmp_path, ending):
    path = tmp_path / f"result.{ending}"
    path.write_bytes(gzip.decompress((DATA / f"{path.stem}_v1.{ending}.gz").read_bytes()))
    with pytest.warns(AlbedometerWarning, match="not calibrated"):
        hours = aggregate(path, "hour", station="tudelft")
    # Of its two records, the first has a covered top. The CSV prints the other's value.
    assert hours["broadband_albedo"].dropna("period").item() == pytest.approx(0.26807, abs=1e-5)


def test_a_version_1_sky_model_opens_whole():
    result = reconstruct(readings([SUNNY]), Site(52, 4.4), sky_model=DATA / "sky_model_v1.npz")
    bands = [result[f"irradiance_{band}"].item() for band in ("320_590", "590_850", "850_1100")]
    assert sum(bands) == pytest.approx(SUNNY[0], rel=0.02)
