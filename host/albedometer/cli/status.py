import dataclasses
import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from albedometer.device.health import ArchiveHealth, StationHealth

_JSON_FORMAT = 1
_UNHEALTHY_EXIT = 3  # click uses 1 and 2
_HEADINGS = ("Station", "Last contact", "Data up to (UTC)", "Records", "Backlog", "Gaps", "Health")
_NUMERIC_COLUMNS = (3, 4)


@click.command()
@click.argument("archive", type=click.Path(path_type=Path), default="archive.sqlite")
@click.option("--json", "as_json", is_flag=True, help="Print everything, with each gap, as JSON.")
@click.option(
    "--check", is_flag=True, help="Exit with 3 if a station has a problem, or none is known."
)
def command(archive: Path, as_json: bool, check: bool) -> None:
    """Show last contact, backlog, gaps and health of the stations in ARCHIVE (archive.sqlite)."""
    from albedometer.device.health import archive_health

    now = datetime.now(UTC)
    health = archive_health(archive, now)
    if as_json:
        table = {"format": _JSON_FORMAT, **dataclasses.asdict(health)}
        click.echo(json.dumps(table, indent=2, default=datetime.isoformat))
    else:
        click.echo("\n".join([*_table(health, now), *_notes(health)]))
    if check and (not health.stations or any(own.problems for own in health.stations)):
        raise SystemExit(_UNHEALTHY_EXIT)


def _table(health: "ArchiveHealth", now: datetime) -> Iterator[str]:
    if not health.stations:
        yield "No station has been heard yet."
        return
    rows = [_HEADINGS, *(_row(own, now) for own in health.stations)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(widths[column]) if column in _NUMERIC_COLUMNS else cell.ljust(widths[column])
            for column, cell in enumerate(row)
        )
        yield "  ".join(cells).rstrip()


def _row(own: "StationHealth", now: datetime) -> tuple[str, ...]:
    uncovered = sum((gap.end - gap.start for gap in own.gaps), timedelta())
    return (
        own.name,
        f"{_duration(now - own.last_contact)} ago" if own.last_contact else "-",
        f"{own.last_record:%Y-%m-%d %H:%M}" if own.last_record else "-",
        f"{own.records:,}",
        "-" if own.backlog is None else f"{own.backlog:,}",
        f"{len(own.gaps)} ({_duration(uncovered)})" if own.gaps else "0",
        ", ".join(own.problems) or "ok",
    )


def _duration(span: timedelta) -> str:
    seconds = max(0.0, span.total_seconds())
    for unit, size_s in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def _notes(health: "ArchiveHealth") -> Iterator[str]:
    for own in health.stations:
        for what, count in (
            ("records the station had to drop", own.status and own.status.dropped),
            ("sequence numbers missing here", sum(hole.next - hole.first for hole in own.missing)),
            ("records logged with an unset clock", own.undated_records),
            ("records that reuse a sequence number (both are kept)", own.conflicting_records),
            ("messages set aside", own.rejected_messages),
        ):
            if count:
                yield f"{own.name}: {what}: {count:,}"
    if others := health.rejected_messages - sum(own.rejected_messages for own in health.stations):
        yield f"Messages set aside for want of a valid station name: {others:,}"
