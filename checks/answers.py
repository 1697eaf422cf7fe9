"""An engine's answer in a form that does not depend on the engine, and when two are the same."""

import math
import re
import textwrap
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

# Floats may be added in any order. A quotient cut off after six places is still far outside this.
RELATIVE_TOLERANCE = 1e-10
ABSOLUTE_TOLERANCE = 1e-13

TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-][\d:]+)?)?")
TIME = re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")
# Intervals are compared by length, with 30 days to a month.
UNIT_SECONDS = {
    "year": 360 * 86400,
    "mon": 30 * 86400,
    "day": 86400,
    "hour": 3600,
    "min": 60,
    "sec": 1,
}
INTERVAL_PART = re.compile(rf"([-+]?[\d.]+) ({'|'.join(UNIT_SECONDS)})s? ?")

Row = tuple[Any, ...]


@dataclass(frozen=True)
class Answer:
    rows: list[Row] = field(default_factory=list)
    error: str | None = None
    crashed: bool = False


def interval(text: str) -> timedelta:
    parts = INTERVAL_PART.findall(text)
    seconds = sum(Decimal(count) * UNIT_SECONDS[unit] for count, unit in parts)
    return timedelta(microseconds=int(seconds * 1_000_000))


def from_json_text(text: str) -> Any:  # noqa: ANN401
    """The value that JSON has no type for. No generated text looks like one of these."""
    if text in ("NaN", "Infinity", "-Infinity"):
        return float(text)
    if TIMESTAMP.fullmatch(text):
        # A year outside Python's range stays text, and so differs from any peer's value.
        with suppress(ValueError, OverflowError):
            return normalized(datetime.fromisoformat(text))
    if TIME.fullmatch(text):
        return time.fromisoformat(text)
    return interval(text) if text and not INTERVAL_PART.sub("", text) else text


def normalized(value: Any) -> Any:  # noqa: ANN401
    """A date is its midnight, since the peers make a timestamp of a date plus a day.

    An instant is its time in UTC, since tallyql prints no offset until a zone is set.
    """
    match value:
        case str():
            return from_json_text(value)
        case datetime():
            return value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
        case date():
            return datetime.combine(value, time())
        case dict():
            return tuple(map(normalized, value.values()))
        case list() | tuple():
            return tuple(map(normalized, value))
    return value


def same_value(a: object, b: object) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(same_value, a, b))
    if isinstance(a, bool) != isinstance(b, bool):
        return False
    numbers = (int, float, Decimal)
    if isinstance(a, numbers) and isinstance(b, numbers) and float in (type(a), type(b)):
        close = math.isclose(a, b, rel_tol=RELATIVE_TOLERANCE, abs_tol=ABSOLUTE_TOLERANCE)
        return close or (math.isnan(a) and math.isnan(b))
    return a == b


def surplus(rows: list[Row], others: list[Row]) -> list[Row]:
    """The rows that are left when each of the others has cancelled one."""
    left = sorted(rows, key=str)
    for other in sorted(others, key=str):
        twin = next((n for n, row in enumerate(left) if same_value(row, other)), None)
        if twin is not None:
            del left[twin]
    return left


def same_rows(a: Answer, b: Answer, ordered: bool) -> bool:
    if a.error is not None or b.error is not None or len(a.rows) != len(b.rows):
        return False
    return all(map(same_value, a.rows, b.rows)) if ordered else not surplus(a.rows, b.rows)


def shown(value: object) -> str:
    if isinstance(value, tuple):
        return "(" + ", ".join(map(shown, value)) + ")"
    return "NULL" if value is None else repr(value) if isinstance(value, str) else str(value)


def describe(answer: Answer, other: Answer, most: int = 5) -> str:
    """The answer, or as much of it as shows how it differs from the other."""
    if answer.error is not None:
        return textwrap.shorten(answer.error, 400)
    own = surplus(answer.rows, other.rows) if other.error is None else []
    rows = own or answer.rows
    listed = " ".join(map(shown, rows[:most])) + (" …" if len(rows) > most else "")
    return f"{len(answer.rows)} rows{', of which the other lacks' if own else ':'} {listed}"
