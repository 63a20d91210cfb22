import pandas as pd
import pytest
from click.testing import CliRunner

from albedometer.cli import main
from albedometer.core.errors import AlbedometerWarning
from albedometer.device.usb import pull
from albedometer.device.usb.repl import Repl
from albedometer.formats.archive.store import Archive, archive_blocks
from albedometer.station.writer import save_station
from albedometer_sim.serial_port import SerialPort
from support.boards import needs_micropython
from support.updates import run_for, small_board
from support.uploads import block


@needs_micropython
def test_a_pull_goes_on_where_it_stopped_and_skips_what_was_collected(tmp_path):
    board, blocks = small_board(tmp_path / "board"), [block(10 * index) for index in range(60)]
    files = {
        f"log/00000007-{10 * start:010d}.alb": b"".join(blocks[start : start + 20])
        for start in (0, 20, 40)
    }
    damaged = "log/00000009-0000000000.alb"
    board.write(files | {damaged: b"junk" + block(0, log_id=9), "log/notes.txt": b"?"}, ["main.py"])
    size, fetched = len(blocks[0]), []

    def cut_short(count):
        fetched.append(count)
        if sum(fetched) > 20 * size:
            raise KeyboardInterrupt

    with SerialPort(board) as port, Repl(port.device) as repl, Archive(tmp_path / "a") as archive:
        archive.store("roof", blocks[:5] + blocks[50:55])
        repl.take_over(10)
        parts = pull.unfetched(repl, archive, "roof")
        assert [part.start for part in parts] == [5 * size, 0, 0, 0]
        with pytest.raises(KeyboardInterrupt):
            pull.pull_board(repl, archive, "roof", parts, cut_short)
        assert pull.unfetched(repl, archive, "roof") == parts[1:]
        with pytest.warns(AlbedometerWarning, match="skipped 4 damaged bytes"):
            stored = pull.pull_board(repl, archive, "roof", parts[1:])
        assert (stored.new, stored.repeated, stored.conflicting) == (360, 50, 0)
        assert pull.unfetched(repl, archive, "roof") == parts[3:]
    assert list(archive_blocks(tmp_path / "a", "roof")) == [*blocks, block(0, log_id=9)]


def test_an_sd_card_goes_into_the_archive_and_into_reconstruct(tmp_path, monkeypatch):
    board = small_board(tmp_path / "board", device={"hardware": {"sd_card": True}})
    run_for(board, 55)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "card/log").mkdir(parents=True)
    for name, data in board.read().items():
        if name.startswith("sd/"):
            (tmp_path / "card" / name[3:]).write_bytes(data)
    (tmp_path / "card/log/._00000007-0000000000.alb").write_bytes(b"\0\x05\x16\x07")
    save_station(board.scenario.station, tmp_path / "roof.toml")

    def run(command):
        return CliRunner().invoke(main, command.split(), catch_exceptions=False).output

    assert "give --station" in run("pull --card card")
    (tmp_path / "empty").mkdir()
    assert "no .alb files" in run("pull --card empty --station roof.toml")
    assert run("pull --card card --station roof.toml").startswith("Stored 5 new records")
    assert run("pull --card card --station roof.toml").startswith("Stored 0 new records")
    run("reconstruct card --station roof.toml -o card.csv")
    table = pd.read_csv("card.csv", comment="#")
    (log,) = (tmp_path / "card/log").glob("[!.]*.alb")
    assert b"".join(archive_blocks("archive.sqlite", "simulated")) == log.read_bytes()
    assert table["broadband_albedo"].between(0.1, 0.35).sum() == 5
