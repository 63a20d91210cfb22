"""The library's errors and warnings, in words for the page."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from albedometer.core.errors import AlbedometerError, AlbedometerWarning

UPLOAD_PREFIX = "albedometer-upload-"
_UPLOAD_FOLDER = re.compile(rf"(?:[A-Za-z]:)?[\\/][^:;]*?{UPLOAD_PREFIX}\w+[\\/]")
_IN_PLACE_OF_OPTIONS = {
    "give --fill mean or --fill VALUE": "fill in “Months never measured”",
    "use --resample, --start and --end, or --no-spectra": "average them, or take a shorter range",
    "--station tudelft": "choose “The TU Delft instrument”",
    "--month-first": "“Month first”",
    "--keep-low-sun": "“Count low sun”",
    "`albedometer report`": "the timeline's flags",
    "flags shows": "flags show",
    "--skip-bad-rows": "`albedometer reconstruct --skip-bad-rows`",
}
_MOST_WARNINGS = 8


@dataclass
class Messages:
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


_current: ContextVar[Messages | None] = ContextVar("messages", default=None)


def plain(text: str) -> str:
    """Reword a message for the page, without upload folders or command-line options."""
    if re.match(r"[a-z]+ ", text):  # Capitalise a word, but not a path.
        text = text[0].upper() + text[1:]
    text = _UPLOAD_FOLDER.sub("", text)
    for option, words in _IN_PLACE_OF_OPTIONS.items():
        text = text.replace(option, words)
    return text


@contextmanager
def collected() -> Iterator[Messages]:
    """Keep this thread's warnings, and any error, for the page."""
    messages = Messages()
    token = _current.set(messages)
    try:
        yield messages
    except AlbedometerError as error:
        messages.error = plain(str(error))
    except OSError as error:
        prefix = f"{error.filename}: " if error.filename else ""
        messages.error = plain(f"{prefix}{error.strerror or error}")
    except Exception:
        logging.getLogger(__name__).exception("The app had an internal error")
        messages.error = "The app had an internal error. The terminal that runs it has the details."
    finally:
        _current.reset(token)
        if (surplus := len(messages.warnings) - _MOST_WARNINGS) > 1:
            messages.warnings[_MOST_WARNINGS:] = [f"And {surplus:,} more warnings."]


def warnings_so_far() -> list[str]:
    messages = _current.get()
    return messages.warnings if messages else []


@contextmanager
def warnings_routed() -> Iterator[None]:
    """Send each warning to its own thread's messages, which `catch_warnings` alone cannot do."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", AlbedometerWarning)
        show = warnings.showwarning

        def route(message: Warning | str, category: type[Warning], *location: object) -> None:
            messages = _current.get()
            if messages is None or not issubclass(category, AlbedometerWarning):
                show(message, category, *location)  # pyright: ignore[reportArgumentType]
            elif (text := plain(str(message))) not in messages.warnings:
                messages.warnings.append(text)

        warnings.showwarning = route
        yield
