"""A station's update key, which lives in its secrets file and on its board."""

import secrets
from pathlib import Path

import tomlkit

from albedometer.core.text import read_text
from albedometer.station.config import Station, secrets_path
from albedometer.station.secrets import save_secrets

_KEY_BYTES = 32


def station_key(station: Station) -> bytes:
    """The station's update key, which is empty until the first flash."""
    return bytes.fromhex(station.device.update.key.get_secret_value())


def new_key() -> bytes:
    return secrets.token_bytes(_KEY_BYTES)


def save_key(key: bytes, station_file: Path) -> Path:
    """Save the key in the secrets file, keeping its other contents. Returns the file's path."""
    path = secrets_path(station_file)
    document = tomlkit.parse(read_text(path) if path.is_file() else "")
    device = document.setdefault("device", tomlkit.table(is_super_table=True))
    device.setdefault("update", {})["key"] = key.hex()
    save_secrets(document, path)
    return path
