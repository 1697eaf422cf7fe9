"""Small tables of awkward values, drawn from a seed and written as Parquet.

A schema has three tables: `floats0` is empty, `floats1` has twelve rows and `floats2` seven. `id`
numbers the rows in file order. The other columns repeat, singly and as whole rows.
"""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path
from random import Random
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

ROW_COUNTS = (0, 12, 7)
# Several row groups in a file, so that a filter can prune some by their statistics.
ROW_GROUP_ROWS = 4
NULL_SHARE = 0.2
REPEATED_ROW_SHARE = 0.2


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    """Its type in the grammar, which tells apart values that suit different operations."""
    declared: str
    """Its type in PostgreSQL."""
    stored: Any
    """Its type in Parquet."""
    values: list[Any]


def timestamps(*texts: str) -> list[datetime]:
    return [datetime.fromisoformat(text) for text in texts]


def dates(*texts: str) -> list[date]:
    return [date.fromisoformat(text) for text in texts]


def decimals(texts: str) -> list[Decimal]:
    return [Decimal(text) for text in texts.split()]


# Sums and products of these are exact, so they do not depend on the order of the rows.
FLOATS = [0.0, -0.0, math.nan, -math.nan, math.inf, -math.inf, 1.0, -1.5, 2.5, 0.25]
# Ten years inside the range of years 1 to 9999, which leaves room for arithmetic.
DATES = dates(
    "0011-01-01", "1600-02-29", "1969-12-31", "2024-01-31", "2024-02-29", "2024-03-31",
    "2024-12-30", "2262-04-12", "9989-12-31",
)  # fmt: skip
TIMESTAMPS = timestamps(
    "0011-01-01 00:00:00", "1600-02-29 12:00:00", "1969-12-31 23:59:59.5", "2024-01-31 00:00:00",
    "2024-01-31 09:30:00", "2024-02-01 09:30:00.000001", "2024-02-29 00:00:00",
    "9989-12-31 23:59:59",
)  # fmt: skip
# On the clocks of Berlin and New York, some of these were skipped and some came twice.
WALL_CLOCKS = timestamps(
    "2024-03-31 02:30:00", "2024-10-27 02:30:00", "2024-03-10 02:30:00", "2024-11-03 01:30:00",
    "2024-03-30 12:00:00", "2024-03-31 00:00:00", "2024-01-15 23:30:00",
)  # fmt: skip
INSTANTS = [
    moment.replace(tzinfo=UTC)
    for moment in timestamps(
        "2024-03-31 00:30:00", "2024-03-31 01:00:00", "2024-03-30 12:00:00", "2024-10-26 23:30:00",
        "2024-10-27 01:30:00", "2024-03-10 07:00:00", "2024-11-03 12:00:00", "2023-12-31 23:30:00",
    )
]  # fmt: skip
# None equals a month. DISTINCT may keep either of two equal intervals, and a date would show which.
INTERVALS = [
    "1 day", "24 hours", "36 hours", "1 day 12 hours", "1 month", "31 days", "-90 minutes",
    "0 seconds", "86399 seconds",
]  # fmt: skip
TEXTS = ["", "a", "A", "ab", "a b", "a%", "a_b", "b", "é", "it's", "longer than twelve bytes"]
BIGS = [2**63 - 1, -(2**63), 2**53, 2**53 + 1, 2**31, -(2**31) - 1, 32768, 128, -1, 0]
PAIR = pa.struct([("a", pa.int64()), ("b", pa.string())])

ID = Column("id", "int", "BIGINT", pa.int64(), [])
KEY = Column("k", "int", "BIGINT", pa.int64(), [0, 1, 1, 2, 3])
DAY = Column("d", "date", "DATE", pa.date32(), DATES)
STAMP = Column("ts", "timestamp", "TIMESTAMP", pa.timestamp("us"), TIMESTAMPS)

SCHEMAS = {
    "plain": [
        Column("n", "int", "INTEGER", pa.int32(), [-7, -1, 0, 1, 2, 3, 5]),
        Column("s", "text", "TEXT", pa.string(), TEXTS),
        Column("b", "bool", "BOOLEAN", pa.bool_(), [True, False]),
    ],
    "floats": [
        Column("x", "double", "DOUBLE PRECISION", pa.float64(), FLOATS),
        Column("y", "double", "DOUBLE PRECISION", pa.float64(), FLOATS[:4] + FLOATS[6:]),
        Column("f", "real", "REAL", pa.float32(), FLOATS),
        # All positive: a sum loses the small ones, but never cancels down to them.
        Column("h", "huge", "DOUBLE PRECISION", pa.float64(), [1e20, 1e100, 1.0, 2.0, 3.0, 0.1]),
    ],
    "dates": [
        DAY,
        STAMP,
        Column("nanos", "timestamp", "TIMESTAMP", pa.timestamp("ns"), TIMESTAMPS[2:-1]),
        Column("e", "edge", "DATE", pa.date32(), dates("0001-01-01", "9999-12-31", "2000-01-01")),
        Column("t", "time", "TIME", pa.time64("us"), [time(0), time(9, 30), time(23, 59, 59)]),
    ],
    "zones": [
        Column("w", "wall", "TIMESTAMP", pa.timestamp("us"), WALL_CLOCKS),
        Column("z", "instant", "TIMESTAMPTZ", pa.timestamp("us", "UTC"), INSTANTS),
    ],
    # Parquet cannot hold a negative interval, so these are stored as text and cast when loaded.
    "intervals": [DAY, STAMP, Column("i", "interval", "INTERVAL", pa.string(), INTERVALS)],
    "numbers": [
        Column("g", "big", "BIGINT", pa.int64(), BIGS),
        Column("m", "decimal", "DECIMAL(9, 2)", pa.decimal128(9, 2),
               decimals("0.00 0.01 -0.05 1.00 2.50 -2.50 1.15 99.99 3000.00")),
        Column("v", "wide", "DECIMAL(28, 6)", pa.decimal128(28, 6),
               decimals("12345678901234567.89 12345678901234567.88 0.000001 -2.5 1 0.1")),
        Column("u", "digits", "TEXT", pa.string(),
               ["12", "012", "-3", "+5", " 7 ", "300", "", "abc", "99999999999999999999"]),
    ],
    "nested": [
        Column("l", "list", "BIGINT[]", pa.list_(pa.int64()),
               [[], [None], [1], [1, 2], [2, 1], [1, None], [1, 2, 2], [3, None, 1]]),
        Column("p", "struct", "pg_temp.pair", PAIR,
               [{"a": a, "b": b} for a in (1, 2, None) for b in ("a", "", None)]),
        Column("s", "text", "TEXT", pa.string(), TEXTS[:4]),
    ],
}  # fmt: skip


def columns_of(schema: str) -> list[Column]:
    return [ID, KEY, *SCHEMAS[schema]]


@dataclass(frozen=True)
class Table:
    name: str
    columns: list[Column]
    rows: list[list[Any]]
    path: Path

    def has_intervals(self) -> bool:
        return any(column.type == "interval" for column in self.columns)

    def load_statement(self) -> str:
        """The statement that copies the file into memory, in tallyql and in DuckDB."""
        casts = " REPLACE (CAST(i AS INTERVAL) AS i)" if self.has_intervals() else ""
        path = str(self.path).replace("'", "''")
        return f"CREATE TABLE {self.name} AS SELECT *{casts} FROM '{path}'"


def draw_rows(random: Random, columns: list[Column], count: int) -> list[list[Any]]:
    rows: list[list[Any]] = []
    for number in range(1, count + 1):
        if rows and random.random() < REPEATED_ROW_SHARE:
            values = random.choice(rows)[1:]
        else:
            values = [
                None if random.random() < NULL_SHARE else random.choice(column.values)
                for column in columns[1:]
            ]
        rows.append([number, *values])
    return rows


def write_tables(random: Random, folder: Path) -> list[Table]:
    folder.mkdir(parents=True, exist_ok=True)
    tables = []
    for schema in SCHEMAS:
        columns = columns_of(schema)
        for number, count in enumerate(ROW_COUNTS):
            name, rows = f"{schema}{number}", draw_rows(random, columns, count)
            arrays = {
                column.name: pa.array([row[n] for row in rows], column.stored)
                for n, column in enumerate(columns)
            }
            path = folder / f"{name}.parquet"
            pq.write_table(pa.table(arrays), path, row_group_size=ROW_GROUP_ROWS)
            tables.append(Table(name, columns, rows, path))
    return tables
