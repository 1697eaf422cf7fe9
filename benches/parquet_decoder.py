"""tallyql's Parquet decoder beside the `parquet` crate's, in one binary and on one thread.

Each time is the best of several whole processes, less that of one that decodes nothing.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from measure import print_header, print_row

# The aggregates are the cheapest that still need every value.
QUERIES = {
    "integers, 1,000 distinct": "max(few)",
    "integers, 50,000 distinct": "max(many)",
    "integers, all distinct": "max(plain)",
    "integers, a tenth NULL": "max(gaps)",
    "decimals": "max(price)",
    "text, 1,000 distinct": "max(octet_length(few_words))",
    "text, all distinct": "max(octet_length(plain_words))",
}


def write(path: Path, rows: int) -> None:
    """With pyarrow's defaults: Snappy, and a dictionary until it outgrows its page."""
    rng = np.random.default_rng(1)
    few, plain = rng.integers(0, 1000, rows) * 7919, rng.permutation(rows) * 7919

    def words(numbers: object) -> object:
        return pc.binary_join_element_wise("term", pc.cast(pa.array(numbers), "string"), "-")

    prices = pa.array(rng.integers(0, 10_000, rows), pa.int32())
    columns = {
        "few": few,
        "many": rng.integers(0, 50_000, rows),
        "plain": plain,
        "gaps": pa.array(few, mask=rng.random(rows) < 0.1),
        "price": pc.cast(prices, pa.decimal128(15, 2)),
        "few_words": words(few),
        "plain_words": words(plain),
    }
    pyarrow.parquet.write_table(pa.table(columns), path, store_decimal_as_integer=True)


def best_times(binary: str, path: Path, select: str, runs: int) -> list[float]:
    """For the crate's decoder and then ours. They take turns, so that both meet the same noise."""
    times: dict[str, list[float]] = {"false": [], "true": []}
    answers = set()
    quoted = str(path).replace("'", "''")
    for _ in range(runs):
        for ours, seconds in times.items():
            sql = f"SELECT {select} FROM read_parquet('{quoted}', flat_decoder => {ours})"
            start = time.perf_counter()
            answers.add(subprocess.check_output([binary, "--threads", "1", "-c", sql]))
            seconds.append(time.perf_counter() - start)
    if len(answers) > 1:
        raise RuntimeError(f"the decoders disagree on {select}: {answers}")
    return [min(seconds) for seconds in times.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--runs", type=int, default=7)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "columns.parquet"
        write(path, args.rows)
        start_up = min(best_times(args.binary, path, "count(*)", args.runs))
        print_header("column", "parquet crate, ms", "ours, ms", "ratio")
        ratios = []
        for name, select in QUERIES.items():
            theirs, ours = (
                it - start_up for it in best_times(args.binary, path, select, args.runs)
            )
            if min(theirs, ours) <= 0:
                raise SystemExit(f"{name}: too quick to measure; ask for more --rows")
            ratios.append(theirs / ours)
            print_row(name, f"{theirs * 1000:.0f}", f"{ours * 1000:.0f}", f"{ratios[-1]:.2f}")
        print_row("geometric mean", "", "", f"{statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
