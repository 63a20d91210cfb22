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
    """Make the file private, and have git ignore it, even if the folder is no repository yet."""
    if secrets_file.is_file() and secrets_file.stat().st_mode & 0o077:
        secrets_file.chmod(0o600)
    gitignore = secrets_file.with_name(".gitignore")
    rules = gitignore.read_bytes() if gitignore.is_file() else b""
    if _IGNORED.encode() not in rules.split():
        separator = b"\n" if rules and not rules.endswith(b"\n") else b""
        with gitignore.open("ab") as file:
            file.write(separator + _IGNORED.encode() + b"\n")
