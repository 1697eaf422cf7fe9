#!/usr/bin/env python3
"""Measure the library beside DuckDB's Python client and a loop over std's HashMap.

    cargo build --release --example benchmark
    benches/library.py target/release/examples/benchmark

The exit status is 1 if a ratio is above its target.
"""

import argparse
import itertools
import subprocess
import sys

import duckdb

from measure import print_header, print_row, timed

TABLE_ROWS = 10_000

# What is compared, our measurement, the one that it is held against, and the greatest ratio.
COMPARISONS: list[tuple[str, str, str, float | None]] = [
    ("prepared point query / DuckDB", "prepared", "duckdb", 1.0),
    ("unprepared point query / DuckDB", "unprepared", "duckdb", None),
    ("`singles` of a slice, 1,000 keys / `HashMap`", "singles_few", "hash_map_few", 0.5),
    ("the same, a key for ten numbers", "singles_some", "hash_map_some", 0.5),
    ("the same, a key for each number", "singles_many", "hash_map_many", 0.5),
    ("`register_rows` alone / all of that", "register_many", "singles_many", None),
    ("ten times the keyed inserts", "inserts_many", "inserts_few", 15.0),
    (
        "partly sorted groups in DataFusion, `singles` / `sum`",
        "grouped_singles",
        "grouped_sum",
        None,
    ),
]


def duckdb_point_query() -> float:
    """The faster of DuckDB's two ways: a bound parameter, and EXECUTE of a prepared statement."""
    query = "SELECT name, price FROM t WHERE id = $1"
    ids = (n * 7919 % TABLE_ROWS for n in itertools.count())
    with duckdb.connect() as db:
        columns = "i AS id, 'item ' || i AS name, i / 4.0 AS price"
        db.execute(f"CREATE TABLE t AS SELECT {columns} FROM range({TABLE_ROWS}) r(i)")
        db.execute(f"PREPARE point AS {query}")
        bound = timed(lambda: db.execute(query, [next(ids)]).fetchall(), 1000)
        executed = timed(lambda: db.execute(f"EXECUTE point({next(ids)})").fetchall(), 1000)
    return min(bound.seconds, executed.seconds)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--numbers", type=int, default=10_000_000)
    arguments = parser.parse_args()
    printed = subprocess.check_output([arguments.program, str(arguments.numbers)], text=True)
    seconds = {name: float(time) for name, time in map(str.split, printed.splitlines())}
    seconds["duckdb"] = duckdb_point_query()

    print_header("comparison", "ms", "against ms", "ratio", "target")
    status = 0
    for label, ours, theirs, target in COMPARISONS:
        ratio = seconds[ours] / seconds[theirs]
        times = [f"{1000 * seconds[name]:.3f}" for name in (ours, theirs)]
        print_row(label, *times, f"{ratio:.2f}", "" if target is None else f"{target:g}")
        if target is not None and ratio > target:
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
