"""Running a query on DuckDB, Polars, ClickHouse or DataFusion."""

import csv
import importlib.util
import sys
from pathlib import Path

from measure import Measured, Run, in_own_process, timed, timed_command

PEERS = ["duckdb", "polars", "clickhouse", "datafusion"]


def duckdb_view(path: Path) -> str:
    numbered = f"SELECT *, file_row_number pos FROM read_parquet('{path}', file_row_number = true)"
    return "CREATE VIEW t AS " + (f"FROM '{path}'" if path.suffix == ".csv" else numbered)


def duckdb_command(sql: str, runs: int) -> Measured:
    """DuckDB's own command line, with no Python in its time or its memory."""
    package = importlib.util.find_spec("duckdb_cli")
    assert package and package.origin, "pip install duckdb-cli"
    binary = next(Path(package.origin).parent.glob("duckdb*"))
    return timed_command([str(binary), "-csv", "-noheader", "-c", sql], runs)


def prepare(peer: str, query: str, path: Path) -> Run:
    """A function that runs the query on that peer and gives its one row."""
    is_csv = path.suffix == ".csv"
    if peer == "duckdb":
        import duckdb

        db = duckdb.connect()
        db.sql("SET enable_progress_bar = false")
        db.sql(duckdb_view(path))
        return lambda: db.sql(query).fetchall()[0]
    if peer == "clickhouse":
        import chdb

        position = "" if is_csv else ", assumeNotNull(_row_number) pos"
        sql = f"WITH t AS (SELECT *{position} FROM file('{path}')) {query}"
        return lambda: next(csv.reader([str(chdb.query(sql, "CSV"))]))
    if peer == "datafusion":
        import datafusion

        context = datafusion.SessionContext()
        context.register_parquet("f", str(path))
        sql = f"WITH t AS (SELECT *, file_row_index() pos FROM f) {query}"
        return lambda: [column[0].as_py() for column in context.sql(sql).to_arrow_table().columns]
    import polars as pl

    c = pl.col
    scope = {
        "pl": pl,
        "c": c,
        "t": pl.scan_csv(path) if is_csv else pl.scan_parquet(path),
        "ends": lambda f, x: f.select(pl.len(), a=c(x).first(), b=c(x).last()),
        "sums": lambda f: f.select(
            n=c("l").list.len().sum(), a=c("l").list.first().sum(), b=c("l").list.last().sum()
        ),
    }
    engine, _, expression = query.partition(":")
    return lambda: eval(expression, scope).collect(engine=engine).row(0)


def time_query(peer: str, query: str, path: Path, runs: int) -> Measured:
    return timed(prepare(peer, query, path), runs)


def time_phrasings(peer: str, queries: list[str], path: Path, runs: int) -> list[Measured]:
    """Each phrasing in a warm process of its own. One that fails is reported and left out."""
    if peer == "polars":
        queries = [f"{engine}:{q}" for q in queries for engine in ("in-memory", "streaming")]
    results = []
    for query in queries:
        try:
            results.append(in_own_process(time_query, peer, query, path, runs))
        except Exception as error:  # Peers fail in ways of their own, a crash included.
            print(f"{peer} failed: {str(error)[-160:]}", file=sys.stderr)
    return results
