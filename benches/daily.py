#!/usr/bin/env python3
"""Time a day's ordinary work, from file to file, on tallyql, DuckDB and Polars.

    pip install duckdb polars pyarrow numpy
    daily.py BINARY [--rows N] [--seed N] [--runs N] [PREFIX ...]

Each engine writes its whole result to a file, and the files must hold the same rows. Only tallyql
has to keep their order. A peer's time is its query alone, inside a warm process; tallyql's is its
whole process. Each is the best of its runs. Above 1, the ratio says that tallyql is ahead.
"""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

WORKLOADS = tomllib.loads(Path(__file__).with_name("daily.toml").read_text())
TABLES = {
    "orders": "orders.parquet",
    "orders_csv": "orders.csv",
    "orders_gz": "some.csv.gz",
    "orders_json": "some.jsonl",
    "orders_parts": "parts/*.parquet",
    "h": "h.parquet",
    "x": "x.parquet",
    "medium": "medium.parquet",
    "big": "big.parquet",
}


def generate(rows: int, seed: int, folder: Path, only_orders: bool = False) -> None:
    """An order log with 2% of its rows repeated, and tables shaped as in H2O's db-benchmark."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(seed)
    c = pl.col

    def draw(count: int) -> Any:  # noqa: ANN401 (numpy is imported only here)
        return rng.integers(1, count + 1, rows, dtype=np.int32)

    def save(frame: pl.DataFrame, name: str) -> None:
        frame.write_parquet(
            folder / name, compression="snappy", use_pyarrow=True, row_group_size=250_000
        )

    notes = [None] * 7 + ["gift, wrap it", 'ring twice, "flat 3"', "leave it with a neighbour"]
    orders = pl.DataFrame(
        {
            "order_id": np.arange(rows) + 10**9,
            "placed": (1_700_000_000 + rng.integers(1, 12, rows).cumsum()) * 10**6,
            "customer": draw(rows // 10),
            "product": (20_000 ** rng.random(rows)).astype(np.int64),
            "country": (40 ** rng.random(rows)).astype(np.int64),
            "price": rng.integers(100, 50_000, rows) / 100,
            "quantity": draw(9).astype(np.int64),
            "note": pl.Series(notes).gather(draw(10) - 1),
        }
    ).with_columns(
        c("placed").cast(pl.Datetime("us")),
        customer=pl.format("user{}@example.org", c("customer")),
        product=pl.format("SKU-{}", c("product") * 7919),
        country=pl.format("C{}", c("country")),
    )
    orders = orders[np.maximum(np.arange(rows) - (rng.random(rows) < 0.02) * draw(500), 0)]
    save(orders, "orders.parquet")
    if only_orders:
        return
    seconds = "%Y-%m-%d %H:%M:%S"
    orders.write_csv(folder / "orders.csv", datetime_format=seconds)
    some = orders.head(rows // 4)
    some.write_csv(folder / "some.csv", datetime_format=seconds)
    subprocess.run(["gzip", "-1", folder / "some.csv"], check=True)
    some.write_ndjson(folder / "some.jsonl")
    (folder / "parts").mkdir()
    for number, part in enumerate(orders.iter_slices(rows // 1000)):
        save(part, f"parts/{number:04}.parquet")

    def label(name: str, width: int = 0) -> pl.Expr:
        return "id" + c(name).cast(pl.String).str.zfill(width)

    few, many = 100, rows // 100
    h = pl.DataFrame({f"id{i + 1}": draw(n) for i, n in enumerate([few, few, many] * 2)})
    h = h.with_columns(
        id1=label("id1", 3),
        id2=label("id2", 3),
        id3=label("id3", 10),
        v1=draw(5),
        v2=draw(15),
        v3=(rng.random(rows) * 100).round(6),
    )
    save(h, "h.parquet")
    some_keys = rows // 1000
    x = pl.DataFrame({"id2": draw(some_keys), "id3": rng.permutation(rows), "v1": rng.random(rows)})
    save(x.with_columns(id5=label("id2"), id6=label("id3")), "x.parquet")
    medium = pl.DataFrame({"id2": rng.permutation(some_keys).astype(np.int32) + some_keys // 10})
    save(medium.with_columns(id5=label("id2"), v2=rng.random(some_keys)), "medium.parquet")
    save(
        pl.DataFrame({"id3": rng.permutation(rows) + rows // 10, "v2": rng.random(rows)}),
        "big.parquet",
    )


def best(run: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def tables_in(query: str) -> dict[str, str]:
    return {name: path for name, path in TABLES.items() if re.search(rf"\b{name}\b", query)}


def prepare(peer: str, query: str, output: str) -> Callable[[], object]:
    if peer == "duckdb":
        import duckdb

        db = duckdb.connect()
        db.sql("SET enable_progress_bar = false")
        for name, path in tables_in(query).items():
            db.sql(f"CREATE VIEW {name} AS FROM '{path}'")
        return lambda: db.sql(f"COPY ({query}) TO '{output}'")
    import polars as pl

    def scan(path: str) -> pl.LazyFrame:
        if ".csv" in path:
            return pl.scan_csv(path, try_parse_dates=True)
        return pl.scan_ndjson(path) if path.endswith(".jsonl") else pl.scan_parquet(path)

    def run() -> None:
        frame = eval(
            query, {"pl": pl, "c": pl.col, **{n: scan(p) for n, p in tables_in(query).items()}}
        )
        if output.endswith(".csv"):
            frame.sink_csv(output, engine=peer)
        else:
            frame.sink_parquet(output, compression="snappy", engine=peer)

    return run


def fingerprint(path: str) -> list[float]:
    """The row count, and a sum for each column that does not depend on the order of the rows."""
    import duckdb

    rows = duckdb.sql(f"FROM '{path}'")
    sums = [
        f'sum("{name}"::DOUBLE)'
        if re.fullmatch(r"\w*(INT|INTEGER|DOUBLE|FLOAT)|DECIMAL.*", str(kind))
        else f'sum(hash("{name}"::VARCHAR) % 1009)'
        for name, kind in zip(rows.columns, rows.types, strict=True)
    ]
    return [
        float(value or 0) for value in rows.aggregate(", ".join(["count(*)", *sums])).fetchall()[0]
    ]


def same(a: list[float], b: list[float]) -> bool:
    return len(a) == len(b) and all(
        math.isclose(x, y, rel_tol=1e-9) for x, y in zip(a, b, strict=True)
    )


def compare(name: str, binary: str, runs: int) -> float:
    """Print one workload's row and return its ratio, 0 for an error or a wrong answer."""
    workload = WORKLOADS[name]
    sql, output = workload["sql"], "out." + workload.get("output", "parquet")
    jobs = [("duckdb", query) for query in workload.get("duckdb", [sql])]
    jobs += [
        (engine, query) for query in workload["polars"] for engine in ("in-memory", "streaming")
    ]
    times: dict[str, float] = {}
    expected = None
    for peer, query in jobs:
        job = json.dumps([peer, query, output, runs])
        seconds = float(subprocess.check_output([sys.executable, __file__, "--job", job]))
        answer = fingerprint(output)
        expected = expected or answer
        label = "duckdb" if peer == "duckdb" else "polars"
        if same(answer, expected):
            times[label] = min(seconds, times.get(label, seconds))
        else:
            print(f"  {label} differs on {query}", file=sys.stderr)
    command = [binary, *(f"{n}={p}" for n, p in tables_in(sql).items()), "-o", output, "-c", sql]
    cells = [f"{peer} {seconds:5.2f}" for peer, seconds in times.items()]
    try:
        seconds = best(lambda: subprocess.run(command, check=True), runs)
        ratio = min(times.values()) / seconds if same(fingerprint(output), expected or []) else 0.0
        cells.append(f"tallyql {seconds:5.2f}  " + (f"ratio {ratio:.2f}" if ratio else "WRONG"))
    except subprocess.CalledProcessError:
        ratio = 0.0
        cells.append("tallyql FAILED")
    print(f"{name:26}", *cells, sep="  ", flush=True)
    return ratio


def main() -> int:
    if sys.argv[1:2] == ["--job"]:
        peer, query, output, runs = json.loads(sys.argv[2])
        print(best(prepare(peer, query, output), runs))
        return 0
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("binary", type=os.path.abspath)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_intermixed_args()
    folder = Path(tempfile.gettempdir()) / f"tallyql-daily-{args.rows}-{args.seed}"
    if not folder.exists():
        unfinished = Path(tempfile.mkdtemp())
        generate(args.rows, args.seed, unfinished)
        unfinished.rename(folder)
    os.chdir(folder)
    names = [name for name in WORKLOADS if name.startswith(tuple(args.prefixes))]
    ratios = [compare(name, args.binary, args.runs) for name in names]
    if not all(ratios):
        print("wrong answers")
        return 1
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}, worst {min(ratios):.2f}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
