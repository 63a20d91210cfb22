"""All that one run of the app holds: the open log, its tasks, and its temporary files."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

from albedometer.app.log import OpenLog
from albedometer.app.messages import UPLOAD_PREFIX, warnings_so_far
from albedometer.app.tasks import Progress, Task
from albedometer.core.errors import InputError
from albedometer.station.config import Station

_NOT_IN_NAMES = re.compile(r'[\x00-\x1f\\/:*?"<>|]|^\.|[. ]$')
_CLOSING_WAIT_S = 10


class Workspace:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._uploads: dict[tuple[str, str], list[Path]] = {}
        self._offers: dict[str, Path] = {}
        self.tasks: dict[str, Task] = {}
        self.log: OpenLog | None = None

    def start(self, name: str, work: Callable[[Progress], Any]) -> None:
        self.tasks[name] = Task(work, after=self.tasks.get(name))

    def open(self, logs: Sequence[Path], station: Station) -> None:
        """Start opening logs. If that fails, the log that is open now stays open."""

        def work(progress: Progress) -> bool:
            log = OpenLog(logs, station, progress)
            log.warnings, self.log = warnings_so_far(), log
            for name in set(self.tasks) - {"open"}:
                self.tasks.pop(name).cancel()
            return True

        self.start("open", work)

    def shown(self, log_id: str | None) -> OpenLog:
        """The open log, if it is the one that the asking page shows."""
        log = self.log
        if log is None or log.id != log_id:
            raise InputError("another log has been opened since; reload this page")
        return log

    def receive(self, picker: str, files: Sequence[tuple[str, IO[bytes]]]) -> str:
        """Store uploaded files in one folder, and return the picker text that stands for them."""
        folder, paths = Path(tempfile.mkdtemp(prefix=UPLOAD_PREFIX, dir=self._folder)), []
        for position, (name, stream) in enumerate(files):
            path = folder / (_NOT_IN_NAMES.sub("_", name) or "_")
            paths.append(path.with_name(f"{position}-{path.name}") if path.exists() else path)
            with paths[-1].open("wb") as file:
                shutil.copyfileobj(stream, file)
        words = paths[0].name + (f" and {len(paths) - 1} more" if paths[1:] else "")
        self._uploads[picker, words] = paths
        return words

    def words_for(self, picker: str, path: Path) -> str:
        """The text that makes a picker stand for a file."""
        if not path.is_relative_to(self._folder):
            return str(path)
        self._uploads[picker, path.name] = [path]
        return path.name

    def chosen(self, picker: str, text: str | None) -> list[Path]:
        """What a picker's text stands for: uploaded files, a path, or nothing."""
        if uploaded := self._uploads.get((picker, text or "")):
            return uploaded
        typed = (text or "").strip().strip("\"'")
        return [Path(os.path.expanduser(typed))] if typed else []

    def new_file(self, kind: str, name: str) -> Path:
        """The path for the next download of a kind. The previous one is deleted."""
        shutil.rmtree(self._folder / kind, ignore_errors=True)
        (self._folder / kind).mkdir(exist_ok=True)
        return self._folder / kind / name

    def offer(self, path: Path) -> str:
        """The address, relative to the page, that downloads a file. No other file has one."""
        self._offers = {key: offered for key, offered in self._offers.items() if offered != path}
        self._offers[key := secrets.token_hex(8)] = path
        return f"download/{key}"

    def offered(self, key: str) -> Path | None:
        path = self._offers.get(key)
        return path if path and path.is_file() else None

    def close(self) -> None:
        tasks = list(self.tasks.values())
        for task in tasks:
            task.cancel()
        for task in tasks:
            task.wait(_CLOSING_WAIT_S)
