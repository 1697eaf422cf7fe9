#!/usr/bin/env python3
"""Sends random columns of every type between tallyql and pyarrow, DuckDB and Polars, both ways.

A peer takes part only for the columns that it reads back unchanged from its own file.
The exit status is 0 only if every value arrives unchanged.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random

import pyarrow as pa

from interop_columns import PLAIN_TYPES, difference, nested, random_table
from interop_peers import DuckDB, Layout, Peer, Polars, PyArrow, quoted

PEERS: dict[str, Peer] = {"pyarrow": PyArrow(), "duckdb": DuckDB(), "polars": Polars()}

# For each layout, the extension and the options of COPY. One pair is drawn for each column.
ROUTES: dict[Layout, list[tuple[str, str]]] = {
    "parquet": [
        ("parquet", options)
        for options in [
            *[f"COMPRESSION {it}" for it in ["none", "snappy", "zstd", "gzip", "brotli", "lz4"]],
            "ROW_GROUP_SIZE 7, WRITER_VERSION '2.0'",
            "DICTIONARY_ENABLED false, STATISTICS_ENABLED none",
            "BLOOM_FILTER_ON_WRITE, BLOOM_FILTER_NDV 100",
        ]
    ],
    "arrow": [("arrow", f"COMPRESSION {codec}") for codec in ["none", "lz4", "zstd"]],
    "csv": [("csv", "HEADER"), ("csv.gz", "HEADER"), ("csv.zst", "NEW_LINE '\\r\\n'")],
    "jsonl": [("jsonl", "ARRAY false"), ("jsonl.gz", "FORMAT json")],
    "partitions": [("d", "FORMAT parquet, PARTITION_BY (v)")],
}


# Where a peer spells a type in text otherwise than docs/output.md does: patterns for the layout,
# the direction and the type, and the reason. These are counted but not tried.
KNOWN = [
    ("csv", "to duckdb", "map", "a map is JSON, and DuckDB reads only {key=value}"),
    ("csv", "to duckdb", "(list|struct)<.*string", "nested text is JSON, whose \\n DuckDB drops"),
    ("csv|jsonl|partitions", "to duckdb", "binary", "bytes are hexadecimal, which DuckDB keeps"),
    ("csv|partitions", "to pyarrow", "duration", "a duration has units, and pyarrow reads a count"),
]


@dataclass
class Case:
    """One column in one layout, with a folder for its files."""

    binary: str
    table: pa.Table
    layout: Layout
    folder: Path

    def fault(self, read: Callable[[], pa.Table]) -> str | None:
        """What goes wrong when the table is fetched with `read`."""
        try:
            table = read()
            if self.layout == "partitions":
                # pyarrow cannot sort a table that has views of text.
                rows = [table.slice(row, 1) for row in range(len(table))]
                table = pa.concat_tables(sorted(rows, key=lambda row: row["id"][0].as_py()))
            return difference(self.table, table, may_lose_empty_text=self.layout == "csv")
        except KeyboardInterrupt:
            raise
        # A panic of Polars is no Exception.
        except BaseException as error:
            return f"{type(error).__name__}: {str(error).strip()[:200]}"

    def known_difference(self, direction: str) -> str | None:
        here = (self.layout, direction, str(self.table["v"].type))
        for *patterns, reason in KNOWN:
            if all(map(re.search, patterns, here)):
                return reason
        return None

    def tallyql(self, *arguments: str) -> None:
        command = [self.binary, "--threads", "2", "source=source.arrow", *arguments]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=60)
        if done.returncode != 0:
            raise RuntimeError(done.stderr)

    def through_peer(self, writer: str, name: str) -> pa.Table:
        PEERS[writer].write(self.table, self.layout, self.folder / name)
        return PEERS[name].read(self.folder / name, self.layout, self.table.schema)

    def to_peer(self, name: str, route: tuple[str, str]) -> pa.Table:
        path = self.folder / f"tallyql.{route[0]}"
        if not path.exists():
            self.tallyql("-c", f"COPY source TO {quoted(path)} ({route[1]})")
        return PEERS[name].read(path, self.layout, self.table.schema)

    def from_peer(self, name: str) -> pa.Table:
        sql = f"FROM '{name}'"
        if self.layout not in ("parquet", "arrow"):
            sql = f"CREATE TABLE t AS FROM source LIMIT 0; COPY t {sql}; FROM t"
        self.tallyql("--output", "back.arrow", "-c", sql)
        return pa.ipc.open_file((self.folder / "back.arrow").read_bytes()).read_all()

    def trials(self, route: tuple[str, str]) -> Iterator[tuple[str, Callable[[], pa.Table]]]:
        """Each direction in which a peer can take part, and how to send the table that way."""
        PEERS["pyarrow"].write(self.table, "arrow", self.folder / "source.arrow")
        for name in PEERS:
            # pyarrow reads JSON but writes none.
            writer = "duckdb" if (name, self.layout) == ("pyarrow", "jsonl") else name
            if self.fault(partial(self.through_peer, writer, name)) is None:
                yield f"to {name}", partial(self.to_peer, name, route)
                if writer == name:
                    yield f"from {name}", partial(self.from_peer, name)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rows", type=int, default=40, help="the length of each column")
    parser.add_argument("--only", choices=list(ROUTES), action="append", help="a layout to try")
    parser.add_argument("--keep", type=Path, help="leave the files in this folder")
    arguments = parser.parse_args()

    random = Random(arguments.seed)
    kinds = [kind for plain in PLAIN_TYPES for kind in (plain, nested(random, plain))]
    tried, known, failed = Counter[str](), Counter[str](), 0
    with tempfile.TemporaryDirectory() as temporary:
        root, binary = (arguments.keep or Path(temporary)).resolve(), arguments.binary.resolve()
        for number, kind in enumerate(kinds):
            table = random_table(random, kind, arguments.rows)
            routes = {layout: random.choice(choices) for layout, choices in ROUTES.items()}
            for layout in arguments.only or ROUTES:
                if layout == "partitions" and pa.types.is_nested(kind):
                    continue
                case = Case(str(binary), table, layout, root / f"{number}-{layout}")
                case.folder.mkdir(parents=True)
                for direction, send in case.trials(routes[layout]):
                    if reason := case.known_difference(direction):
                        known[f"{layout}: {reason}"] += 1
                        continue
                    tried[f"{layout} {direction}"] += 1
                    if fault := case.fault(send):
                        failed += 1
                        print(f"{case.folder.name} {direction}, {kind}: {fault}", flush=True)
    for name, count in sorted(tried.items()):
        print(f"{count:4} {name}")
    for reason, count in sorted(known.items()):
        print(f"{count:4} not tried in {reason}")
    print(f"{tried.total()} tried, {failed} failed")
    return 1 if failed or not tried else 0


if __name__ == "__main__":
    sys.exit(main())
