from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from albedometer import AlbedometerWarning, Flag, InputError
from albedometer.core import text
from albedometer.formats import lad
from albedometer.formats.lad import read_lad
from albedometer_sim.lad import log_text

SAMPLE = Path(__file__).parents[2] / "data" / "lad_log.txt"
ZONE = "Europe/Amsterdam"


def written(tmp_path, content, name="log.txt"):
    (tmp_path / name).write_text(content, encoding="utf-8")
    return [tmp_path / name]


def lines_at(times):
    """Every count of a record is its number plus 1."""
    counts = np.ones((len(times), 12, 4)) * np.arange(1, len(times) + 1)[:, None, None]
    return log_text(times.tz_convert(ZONE), counts, np.full((len(times), 12), -3.5)).split("\n")


TIMES = pd.date_range("2025-06-21 10:00Z", periods=8, freq="10s")


def test_the_thesis_sample_is_read_whole_with_its_stray_dots_and_spaces():
    log = read_lad([SAMPLE], ZONE)
    assert list(log.times) == [pd.Timestamp(f"2020-04-18 10:00:{s}Z") for s in ("08", "18")]
    assert log.counts()[0, 0].tolist() == [5926, 5884, 6097, 7957]
    assert log.counts()[0, 2].tolist() == [2578, 2958, 3090, 3903]
    assert log.counts()[1, 7].tolist() == [1713, 1613, 1496, 2308]
    assert log.celsius[0, [0, 2, 11]] == pytest.approx([28.8, 28.2, 27.0])
    assert not log.flags.any()


def test_a_changed_digit_loses_that_face_alone(tmp_path):
    paths = written(tmp_path, SAMPLE.read_text().replace("SD,03269", "SD,08269"))
    with pytest.warns(AlbedometerWarning, match="wrong checksum: 1, from line 6"):
        log = read_lad(paths, ZONE)
    assert np.argwhere(np.isnan(log.counts()[..., 0])).tolist() == [[0, 3]]
    assert log.flags.tolist() == [Flag.INCOMPLETE, 0]


def test_a_lost_or_stray_stamp_is_had_from_the_device_clock(tmp_path):
    lines = lines_at(TIMES)
    lines[14 * 2], lines[14 * 5] = "", lines[14 * 5].replace("21.06", "27.06")
    log = read_lad(written(tmp_path, "\n".join(lines)), ZONE)
    assert list(log.times) == list(TIMES)
    assert np.flatnonzero(log.flags & Flag.CLOCK_REPAIRED).tolist() == [2, 5]
    assert (log.celsius == -3.5).all()


def test_faces_with_neither_time_never_join_the_record_before(tmp_path):
    lines = lines_at(TIMES)
    del lines[14 * 3 : 14 * 3 + 2]
    with pytest.warns(AlbedometerWarning, match="no usable time: 1, from line 43"):
        log = read_lad(written(tmp_path, "\n".join(lines)), ZONE)
    assert log.counts()[:, 5, 0].tolist() == [1, 2, 3, 5, 6, 7, 8]


@pytest.mark.parametrize("start", ["2025-10-25 23:30Z", "2025-03-30 00:00Z"])
def test_the_changes_of_summer_time_lose_nothing(tmp_path, start):
    times = pd.date_range(start, periods=20, freq="10min")
    log = read_lad(written(tmp_path, "\n".join(lines_at(times))), ZONE)
    assert list(log.times) == list(times)
    assert not log.flags.any()


def test_overlapping_files_and_pieces_give_each_record_once(tmp_path, monkeypatch):
    monkeypatch.setattr(lad, "text_pieces", lambda path: text.text_pieces(path, 500))
    lines = lines_at(TIMES)
    written(tmp_path, "\r\n".join(lines[14 * 3 :]), "a.txt")
    written(tmp_path, "\n".join(lines[: 14 * 4 + 6]), "b.txt")
    log = read_lad([tmp_path], ZONE)
    assert log.counts()[:, 11, 3].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


def test_a_face_at_full_scale_is_not_used(tmp_path):
    counts = np.full((1, 12, 4), 100)
    counts[0, 4, 3] = 65_535
    log = read_lad(written(tmp_path, log_text(TIMES[:1], counts, np.zeros((1, 12)))), "UTC")
    assert np.isnan(log.counts()[0, :, 0]).tolist() == [face == 4 for face in range(12)]


@pytest.mark.parametrize("content", ["", "\n", "time,ghi\n2025-06-21 12:00:00,500\n"])
def test_another_file_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"log\.txt: found no LAD record"):
        read_lad(written(tmp_path, content), ZONE)


def test_local_times_need_a_zone():
    with pytest.raises(InputError, match="timezone"):
        read_lad([SAMPLE], None)
