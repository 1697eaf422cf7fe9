#!/usr/bin/env python3
"""Measure the questions about whole rows beyond their speed beside the peers.

    pip install -r benches/requirements.txt
    benches/rows.py target/release/tallyql [PART ...]

calls    each call in FROM beside its phrasing as a window
memory   peak memory beside that of DuckDB's command line
scaling  ten times the rows, with no memory limit and with one of 1 GB
"""

import argparse
import os
import tempfile
from pathlib import Path

import daily
from measure import Measured, in_own_process, print_header, print_row, timed_command
from peers import duckdb_command

PARTS = ["calls", "memory", "scaling"]
WORKLOADS = [name for name in daily.WORKLOADS if name.startswith("rows_")]
WORKLOADS += ["sql_running_total", "sql_share_of_group"]
# Each call, and what follows QUALIFY in its window phrasing.
CALLS = {
    "duplicates(orders, order_id)": "count(*) OVER (PARTITION BY order_id) > 1",
    "singles(orders, customer, product)": "count(*) OVER (PARTITION BY customer, product) = 1",
    "distinct_by(orders, customer)": "row_number() OVER (PARTITION BY customer) = 1",
    "min_all(orders, price, per => product)": (
        "rank() OVER (PARTITION BY product ORDER BY price) = 1"
    ),
    "max_by(orders, placed, per => customer)": (
        "row_number() OVER (PARTITION BY customer ORDER BY placed DESC) = 1"
    ),
    "max_by(orders, placed, 3, per => product)": (
        "row_number() OVER (PARTITION BY product ORDER BY placed DESC) <= 3"
    ),
}


def orders(rows: int) -> Path:
    """The order log of daily.py, which is written on first use."""
    folder = Path(tempfile.gettempdir()) / f"tallyql-orders-{rows}"
    if not folder.exists():
        unfinished = Path(tempfile.mkdtemp())
        in_own_process(daily.generate, rows, 1, unfinished, True)
        unfinished.rename(folder)
    return folder / "orders.parquet"


def ours(binary: str, sql: str, path: Path, runs: int, *options: str) -> Measured:
    output = str(path.with_name("out.parquet"))
    return timed_command([binary, f"orders={path}", *options, "-o", output, "-c", sql], runs)


def calls(binary: str, rows: int, runs: int) -> None:
    print_header("`FROM …`", "its time, over the window's")
    for call, window in CALLS.items():
        phrasings = [f"FROM {call}", f"FROM orders QUALIFY {window}"]
        # They take turns, so that a slow spell of the machine falls on both alike.
        rounds = [
            [ours(binary, sql, orders(rows), 1).seconds for sql in phrasings] for _ in range(runs)
        ]
        own, other = map(min, zip(*rounds, strict=True))
        print_row(f"`{call}`", f"{own / other:.2f}")


def memory(binary: str, rows: int) -> None:
    print_header("workload", "DuckDB MB", "tallyql MB")
    path = orders(rows)
    os.chdir(path.parent)
    for name in WORKLOADS:
        sql, view = daily.WORKLOADS[name]["sql"], f"CREATE VIEW orders AS FROM '{path}'"
        theirs = min(
            duckdb_command(f"{view}; COPY ({query}) TO 'out.parquet'", 1).megabytes
            for query in daily.WORKLOADS[name].get("duckdb", [sql])
        )
        print_row(name, f"{theirs:.0f}", f"{ours(binary, sql, path, 1).megabytes:.0f}")


def scaling(binary: str, rows: int, runs: int) -> None:
    print_header("workload", "10 times the rows", "the same within 1 GB", "MB within 1 GB")
    small, large = orders(rows), orders(10 * rows)
    for name in WORKLOADS:
        sql = daily.WORKLOADS[name]["sql"]
        usual = ours(binary, sql, small, runs).seconds
        free, limited = (ours(binary, sql, large, 1, *it) for it in ([], ["--memory-limit", "1G"]))
        ratios = (f"{it.seconds / usual:.1f}" for it in (free, limited))
        print_row(name, *ratios, f"{limited.megabytes:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("binary", type=os.path.abspath, help="the release binary")
    parser.add_argument("parts", nargs="*", default="calls", choices=PARTS)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    if "calls" in args.parts:
        calls(args.binary, args.rows, args.runs)
    if "memory" in args.parts:
        print()
        memory(args.binary, args.rows)
    if "scaling" in args.parts:
        print()
        scaling(args.binary, args.rows, args.runs)


if __name__ == "__main__":
    main()
