"""Writing the secrets file, where neither other users nor git will pick it up."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from albedometer.core.atomic import replacing

_IGNORED = "*.secrets.toml"


def save_secrets(table: Mapping[str, Any], path: Path) -> None:
    with replacing(path.resolve()) as partial:
        protect(path)
        partial.touch(mode=0o600)
        partial.write_text(tomlkit.dumps(table), encoding="utf-8")


def protect(secrets_file: Path) -> None:
    """From other users, and from git, also if its folder becomes a repository only later."""
    if secrets_file.is_file() and secrets_file.stat().st_mode & 0o077:
        secrets_file.chmod(0o600)
    path = secrets_file.with_name(".gitignore")
    rules = path.read_bytes() if path.is_file() else b""
    if _IGNORED.encode() not in rules.split():
        with path.open("ab") as file:
            file.write(b"\n" * (rules[-1:] not in b"\n") + _IGNORED.encode() + b"\n")
