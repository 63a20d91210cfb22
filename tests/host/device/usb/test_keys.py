import shutil
import subprocess
import sys

import pytest

from albedometer.device.usb.keys import save_key, station_key
from albedometer.station.config import load_station
from albedometer.station.writer import save_station
from albedometer_sim.scenario import default_station
from support.updates import KEY


@pytest.fixture
def station_file(tmp_path):
    save_station(default_station(), tmp_path / "roof.toml")
    return tmp_path / "roof.toml"


@pytest.mark.parametrize(
    "before",
    [
        '# Mine.\n[device.wifi]\npassword = "雪 and more"',
        '\ufeff# Mine.\r\n[device]\r\nwifi.password = "雪 and more"\r\n',
        '# Mine.\ndevice = { wifi = { password = "雪 and more" } }\n',
        '# Mine.\ndevice.wifi.password = "雪 and more"\ndevice.update.key = ""\n',
    ],
)
def test_the_key_joins_the_other_secrets_in_a_private_file(station_file, before):
    station_file.with_suffix(".secrets.toml").write_bytes(before.encode())
    path = save_key(KEY, station_file)
    station = load_station(station_file)
    assert station_key(station) == KEY
    assert station.device.wifi.password.get_secret_value() == "雪 and more"
    assert "# Mine." in path.read_text("utf-8")
    assert sys.platform == "win32" or path.stat().st_mode & 0o777 == 0o600
    assert KEY.hex() not in repr(station) + station_file.read_text("utf-8")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_git_ignores_the_secrets_file_in_any_repository(station_file, tmp_path):
    (tmp_path / ".gitignore").write_bytes(b"*.nc")
    save_key(KEY, station_file)
    save_key(KEY, station_file)
    subprocess.run(["git", "init", "--quiet", tmp_path], check=True)
    listing = ["git", "-C", tmp_path, "ls-files", "--others", "--exclude-standard"]
    assert subprocess.check_output(listing, text=True).split() == [".gitignore", "roof.toml"]
    assert (tmp_path / ".gitignore").read_bytes() == b"*.nc\n*.secrets.toml\n"
