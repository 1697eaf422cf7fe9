"""Everyday functions, PIVOT and ASOF beside DuckDB, on one Parquet file. Higher ratios are better.

Both engines run the same text, and must give the same answer. tallyql's time is that of a whole
process, and DuckDB's that of the query in a connection that is open already.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

import duckdb

from measure import Measured, print_header, print_row, timed, timed_command

EVENTS = """
    SELECT i AS id, i * 7919 % 1000 AS shop, 'k' || (i * 31 % 12) AS kind, i % 97 AS amount,
        placed, placed + to_hours(i * 13 % 9000) AS shipped,
        strftime(placed, '%d/%m/%Y %H:%M:%S') AS written,
        'Order ' || chr((65 + i % 26)::INT) || '-' || (i * 7919 % 100003) || ' by post' AS note,
        concat_ws(';', 'red' || i % 7, 'large' || i % 101, 'wool' || i % 13) AS tags,
        format('{{"id": {}, "who": {{"name": "n{}"}}, "tags": [1, 2]}}', i, i % 1009) AS raw
    FROM (SELECT i, TIMESTAMP '2020-01-01' + to_seconds(i * 31) AS placed FROM range($rows) r(i))
"""
PRICES = """
    SELECT i % 1000 AS shop, TIMESTAMP '2020-01-01' + to_seconds(i * 1550) AS since, i % 89 AS price
    FROM range($rows // 50) r(i)
"""

# Each ends in one row, with the cheapest aggregate that still needs every value.
QUERIES = {
    "strftime": "SELECT max(strftime(placed, '%Y-%m-%d %H:%M')) FROM {events}",
    "strptime": "SELECT year(max(strptime(written, '%d/%m/%Y %H:%M:%S'))) FROM {events}",
    "date_diff, days": "SELECT sum(date_diff('day', placed, shipped)) FROM {events}",
    "date_diff, months": "SELECT sum(date_diff('month', placed, shipped)) FROM {events}",
    "regexp_extract": r"SELECT max(regexp_extract(note, '[A-Z]-(\d+)', 1)) FROM {events}",
    "string_split": "SELECT max(string_split(tags, ';')[2]) FROM {events}",
    "->>": "SELECT max(raw->>'$.who.name') FROM {events}",
    "PIVOT": """
        SELECT sum(k3), max(k7)
        FROM (PIVOT (SELECT shop, kind, amount FROM {events}) ON kind USING sum(amount))
    """,
    "ASOF": """
        SELECT count(*), sum(price)
        FROM {events} e ASOF JOIN {prices} p ON e.shop = p.shop AND e.placed >= p.since
    """,
}


def write(db: duckdb.DuckDBPyConnection, query: str, rows: int, path: Path) -> str:
    """Gives the path as SQL."""
    db.sql(query, params={"rows": rows}).write_parquet(str(path))
    return "'" + str(path).replace("'", "''") + "'"


def time_duckdb(db: duckdb.DuckDBPyConnection, sql: str, runs: int) -> Measured:
    return timed(lambda: db.sql(sql).fetchall()[0], runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=QUERIES, default=list(QUERIES))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as db:
        tables = {
            name: write(db, query, args.rows, Path(folder) / f"{name}.parquet")
            for name, query in [("events", EVENTS), ("prices", PRICES)]
        }
        print_header(f"on {args.rows:,} rows", "DuckDB, s", "tallyql, s", "ratio")
        ratios = []
        for name in args.only:
            sql = QUERIES[name].format_map(tables)
            theirs = time_duckdb(db, sql, args.runs)
            ours = timed_command([args.binary, "--no-header", "-c", sql], args.runs)
            if ours.answer != theirs.answer:
                raise SystemExit(f"{name}: tallyql answered {ours.answer}, DuckDB {theirs.answer}")
            ratios.append(theirs.seconds / ours.seconds)
            times = (f"{it.seconds:.3f}" for it in (theirs, ours))
            print_row(f"`{name}`", *times, f"{ratios[-1]:.2f}")
        print_row("geometric mean", "", "", f"{statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
