"""How the time of a window aggregate grows with its frame."""

from measure import print_header, print_row, timed_command

CALLS = [
    "sum(x)",
    "max(x)",
    "stddev(x)",
    "corr(x, i)",
    "median(x)",
    "last_value(nullif(k, 0) IGNORE NULLS)",
    "mode(k)",
    "duplicates(i)",
    "bool_or(k = 0)",
    "max_by(i, x)",
    "avg(DISTINCT k)",
]
SHORT_FRAME = 100


def report(binary: str, rows: int, runs: int) -> None:
    """Recomputing each frame would make the last column about the ratio of the two frames."""
    frames = [SHORT_FRAME, rows // 10]
    table = f"SELECT i, i * 7919 % 10007 / 7.0 AS x, i * 31 % 1009 AS k FROM range({rows}) r(i)"
    print_header(f"over {rows:,} rows", *(f"seconds, frame of {n:,}" for n in frames), "ratio")
    for call in CALLS:
        windows = [f"{call} OVER (ORDER BY i ROWS {n} PRECEDING)" for n in frames]
        queries = [f"SELECT count(w) FROM (SELECT {it} AS w FROM ({table}))" for it in windows]
        short, long = (timed_command([binary, "-c", sql], runs).seconds for sql in queries)
        print_row(f"`{call}`", f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}")
