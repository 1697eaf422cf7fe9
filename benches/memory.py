"""Peak memory under a limit, and as the input grows."""

import subprocess
import tempfile
from pathlib import Path

from measure import print_header, print_row, timed_command

LIMITED = [
    "SELECT singles(x) FROM t",
    "SELECT count(*), sum(v) FROM (SELECT DISTINCT ON (x) x, v FROM t)",
]
STEADY = [
    "SELECT cardinality(min_all(x, v)) FROM t",
    "SELECT max_by(x, v, 3) FROM t GROUP BY v % 1000",
    "COPY (FROM t WHERE v % 2 = 0) TO '/dev/null' (FORMAT csv)",
]


def table(binary: str, rows: int) -> Path:
    """Each `x` occurs twice, far apart, except for two that occur once."""
    path = Path(tempfile.gettempdir()) / f"tallyql-bench-pairs-{rows}.parquet"
    if not path.exists():
        columns = f"i % {rows // 2 + 1} * 7919 AS x, i * 7919 % 1000003 AS v"
        sql = f"COPY (SELECT {columns} FROM range({rows}) r(i)) TO '{path}'"
        subprocess.run([binary, "-c", sql], check=True)
    return path


def report(binary: str, rows: int) -> None:
    paths = [table(binary, rows), table(binary, 10 * rows)]
    print_header("query", "options", f"MB, {rows:,} rows", f"MB, {10 * rows:,} rows", "seconds")
    for queries, options in [(LIMITED, ["--memory-limit", "1G"]), (STEADY, [])]:
        for sql in queries:
            runs = [timed_command([binary, f"t={it}", *options, "-c", sql], 1) for it in paths]
            peaks = [f"{run.megabytes:.0f}" for run in runs]
            print_row(f"`{sql}`", " ".join(options), *peaks, f"{runs[-1].seconds:.1f}")
