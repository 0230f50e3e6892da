"""Numbers and times in the report's words. `static/common/format.js` has the same for the pages."""

from datetime import UTC, datetime

from spcflow.core.times import zone_of
from spcflow.runtime.store.reader import Document


def figure(number: float | None, digits: int = 3) -> str:
    """To so many significant digits, but with every whole digit kept."""
    if number is None:
        return "\N{EN DASH}"
    is_long = 10**digits - 0.5 <= abs(number) < 1e15
    return f"{number:,.0f}" if is_long else f"{number:.{digits}g}"


def wall_clock(seconds: float, axis: str, zone: str) -> datetime:
    """A place on a dated axis, as a clock in the report's zone shows it."""
    return datetime.fromtimestamp(seconds, zone_of(zone) if axis == "utc" else UTC).replace(tzinfo=None)


def place(x: float, axis: str, zone: str) -> str:
    if axis in ("utc", "local"):
        return wall_clock(x, axis, zone).isoformat(" ", "seconds").removesuffix(":00")
    return f"{'sample' if axis == 'index' else 'time'} {x:.15g}"


def when(event: Document, zone: str) -> str:
    if (time := event["time"]) is None:
        return place(event["index"], "index", zone)
    if not isinstance(time, str):
        return place(time, "counter", zone)
    moment = datetime.fromisoformat(time)
    return place(
        moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), "utc" if moment.tzinfo else "local", zone
    )


def ending(alarm: Document, zone: str) -> str:
    ended = alarm["ended"]
    return f"{when(ended, zone)}, {ended['reason'] or ended['type']}" if ended else "still open"
