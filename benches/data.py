"""The table that the workloads read, as Parquet and CSV."""

import tempfile
from pathlib import Path

from measure import in_own_process

KEYS = ["random", "sorted", "distinct", "equal"]


def table(rows: int, seed: int, keys: str = "random", csv: bool = False) -> Path:
    """The file, which is written on first use."""
    shape = "" if keys == "random" else f"-{keys}"
    name = f"tallyql-bench-{rows}-{seed}{shape}.{'csv' if csv else 'parquet'}"
    path = Path(tempfile.gettempdir()) / name
    if not path.exists():
        in_own_process(write, path, rows, seed, keys)
    return path


def write(path: Path, rows: int, seed: int, keys: str) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv
    import pyarrow.parquet

    rng = np.random.default_rng(seed)
    columns = {
        "word": (rows ** rng.random(rows)).astype(np.int64),  # few common words, many rare ones
        "id": rng.integers(0, 2**62, rows // 4)[rng.integers(0, rows // 4, rows)],
        "shop": rng.integers(0, 1000, rows),
        "customer": rng.integers(0, rows // 100, rows),
        "score": rng.integers(0, 100, rows),
        "amount": rng.integers(0, 100_000, rows),
        "stamp": rng.permutation(rows),
    }
    for key in ["id", "word", "shop", "customer"]:
        if keys == "sorted":
            columns[key].sort()
        elif keys == "distinct":
            columns[key] = rng.permutation(rows)
        elif keys == "equal":
            columns[key][:] = 1
    words = pc.cast(pa.array(columns.pop("word") * 7919), "string")
    data = pa.table(columns).add_column(1, "word", pc.binary_join_element_wise("term", words, "-"))
    unfinished = path.with_suffix(".part")
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(data, unfinished, pyarrow.csv.WriteOptions(quoting_style="none"))
    else:
        pyarrow.parquet.write_table(data, unfinished, row_group_size=250_000)
    unfinished.rename(path)
