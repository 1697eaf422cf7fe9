"""The constants of each type of the grammar, and the words that fill a template."""

from tables import BIGS, DATES, INSTANTS, INTERVALS, TEXTS, TIMESTAMPS, WALL_CLOCKS
from tree import Sql, sql

ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata", "Australia/Lord_Howe"]

SQL_TYPES = {
    "int": "BIGINT",
    "big": "BIGINT",
    "bool": "BOOLEAN",
    "text": "VARCHAR",
    "digits": "VARCHAR",
    "double": "DOUBLE PRECISION",
    "huge": "DOUBLE PRECISION",
    "inexact": "DOUBLE PRECISION",
    "real": "REAL",
    "decimal": "DECIMAL(9, 2)",
    "wide": "DECIMAL(28, 6)",
    "date": "DATE",
    "edge": "DATE",
    "time": "TIME",
    "timestamp": "TIMESTAMP",
    "wall": "TIMESTAMP",
    "instant": "TIMESTAMPTZ",
    "interval": "INTERVAL",
    "list": "BIGINT[]",
}


def quoted(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


def number(value: object) -> str:
    return f"({value})" if str(value).startswith("-") else str(value)


def constants(type: str, texts: list[str], peers: str = "$0") -> list[Sql]:
    return [sql("$0", text, type=type, peers=peers) for text in texts]


def casts(type: str, texts: str) -> list[Sql]:
    return constants(type, [f"CAST('{text}' AS {SQL_TYPES[type]})" for text in texts.split()])


def prefixed(type: str, values: list[object]) -> list[Sql]:
    return constants(type, [f"{SQL_TYPES[type]} '{value}'" for value in values])


def null(type: str) -> Sql:
    if type == "struct":
        template = "CAST(NULL AS STRUCT(a BIGINT, b VARCHAR))"
        return sql("NULL", type=type, peers=template, postgres="CAST(NULL AS pg_temp.pair)")
    return sql(f"CAST(NULL AS {SQL_TYPES[type]})", type=type)


# A literal with a point is a DOUBLE here, and a DECIMAL in the peers.
AS_DOUBLE = "CAST($0 AS DOUBLE PRECISION)"

LITERALS: dict[str, list[Sql]] = {
    "int": constants("int", [number(n) for n in (-2, -1, 0, 0, 1, 1, 2, 2, 3, 5)]),
    "big": constants("big", [number(n) for n in BIGS], "CAST($0 AS BIGINT)"),
    "bool": constants("bool", ["TRUE", "FALSE"]),
    "text": constants("text", [quoted(text) for text in TEXTS], "CAST($0 AS VARCHAR)"),
    "digits": constants("digits", ["'12'", "'-3'", "'x'"], "CAST($0 AS VARCHAR)"),
    "double": constants("double", ["0.0", "(-0.0)", "1.0", "(-1.5)", "2.5"], AS_DOUBLE)
    + casts("double", "NaN Infinity -Infinity"),
    "huge": constants("huge", ["1e20", "2.0"], AS_DOUBLE),
    "inexact": constants("inexact", ["0.1"], AS_DOUBLE),
    "real": casts("real", "0 -0.0 2.5 NaN Infinity"),
    "decimal": casts("decimal", "0 0.01 -2.5 1.15 3 99.99"),
    "wide": casts("wide", "12345678901234567.89 0.000001 1"),
    "date": prefixed("date", [*DATES]),
    "edge": prefixed("edge", ["0001-01-01", "9999-12-31"]),
    "time": prefixed("time", ["00:00:00", "09:30:00", "23:59:59.5"]),
    "timestamp": prefixed("timestamp", [*TIMESTAMPS]),
    "wall": prefixed("wall", [*WALL_CLOCKS]),
    "instant": prefixed("instant", [*INSTANTS, *WALL_CLOCKS[4:], "2024-03-31 06:00:00+05:30"]),
    "interval": prefixed("interval", [*INTERVALS]),
    "list": [
        sql(f"[{items}]", type="list", postgres=f"CAST(ARRAY[{items}] AS BIGINT[])")
        for items in ("1", "1, 2", "1, NULL", "2, 1")
    ],
    "struct": [
        sql(f"{{a: {a}, b: {b}}}", type="struct", postgres=f"CAST(ROW({a}, {b}) AS pg_temp.pair)")
        for a, b in (("1", "'a'"), ("2", "''"))
    ],
}

WORDS = {
    "cmp": ["=", "=", "<>", "<", "<=", ">", ">="],
    "not": ["", "NOT "],
    "sign": ["+", "-"],
    "small": ["1", "2", "3"],
    "index": ["1", "2", "3", "4"],
    "zone": [quoted(zone) for zone in ZONES],
    "pattern": ["'a%'", "'%b'", "'_'", "'%'", "''", "'a_b'", "'%a%'", "'_%_'", "'A'"],
    "escaped": ["'a!%'", "'a!_b'", "'%!%'", "'%!_%'", "'a%'", "'a!!'"],
    "dayunit": ["'year'", "'quarter'", "'month'", "'week'", "'day'"],
    "unit": ["'year'", "'quarter'", "'month'", "'week'", "'day'", "'hour'", "'minute'", "'second'"],
    "dayfield": ["year", "quarter", "month", "week", "day", "dow", "doy"],
    "field": ["year", "month", "day", "dow", "hour", "hour", "minute"],
    "spanfield": ["day", "hour", "minute"],
    "days": [f"INTERVAL '{n}'" for n in ("1 day", "30 days", "1 month", "1 year", "1 month 1 day")],
    "hours": [f"INTERVAL '{n}'" for n in ("1 second", "5 hours", "24 hours", "1 day 90 minutes")],
    "point": ["0.0", "0.01", "1.0", "1.15", "2.5", "2.505", "(-0.05)", "0.1", "99.99", "1.5"],
    "longpoint": [
        "9007199254740993.0", "9007199254740992.5", "9223372036854775807.0", "127.5",
        "12345678901234567.89", "12345678901234567.885", "0.000001",
    ],
    "narrow": ["SMALLINT", "INTEGER"],
}  # fmt: skip
