"""Release b2854d4, unpacked from the git history."""

import io
import os
import shutil
import subprocess
import tarfile
from pathlib import Path

import pytest

RELEASE = "b2854d4"
ROOT = Path(__file__).parents[2]
SOURCE_FOLDERS = ("firmware", "host", "hw_sim", "model_export")


def unpack_release(folder):
    parts = (*SOURCE_FOLDERS, "docs", "examples", "README.md", "tests/data")
    command = ["git", "-C", ROOT, "archive", RELEASE, *parts]
    archive = subprocess.run(command, capture_output=True) if shutil.which("git") else None
    if archive is None or archive.returncode:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"needs git and commit {RELEASE}; in a shallow clone, run `git fetch --unshallow`")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        tar.extractall(folder)
    return folder
