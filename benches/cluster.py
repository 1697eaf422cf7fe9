#!/usr/bin/env python3
"""Measure a cluster on this machine beside a local run, and print the tables of docs/cluster.md.

    pip install -r benches/requirements.txt
    cargo build --release --features cluster
    benches/cluster.py target/release/tallyql

The executors together have as many threads as the local run, and their answers are compared.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import data
from measure import print_header, print_row, timed_command

# A kind of state, a call that has it, and what it is grouped by.
STATES = [
    ("tally", "odd_count(id)", None),
    ("tally", "singles(word)", None),
    ("tally", "modes(score)", "shop"),
    ("tally", "singles(score)", "customer"),
    ("extremes", "min_all(amount, score)", "customer"),
    ("top n", "max_by(amount, stamp, 3)", "customer"),
    ("sequence", "group_list(amount)", "customer"),
    ("product", "product(score % 2 * 2 - 1)", "customer"),
]


def query(state: str, call: str, group: str | None) -> str:
    """One row of whole numbers that depends on every group's answer."""
    summary = "sum(x)" if state == "product" else "sum(cardinality(x)), min(x[1]), max(x[-1])"
    grouping = f" GROUP BY {group}" if group else ""
    return f"SELECT {summary} FROM (SELECT {call} x FROM t{grouping})"


@contextmanager
def node(binary: str, *arguments: str) -> Iterator[str]:
    """Runs a scheduler or an executor, and gives its address once it is ready."""
    with subprocess.Popen([binary, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            _, ready, address = (line := process.stderr.readline()).partition(" listening on ")
            if not ready:
                sys.exit(line)
            yield address.strip()
        finally:
            process.terminate()


@dataclass
class Bench:
    local: list[str]
    remote: list[str]
    rows: int
    runs: int

    def times(self, sql: str) -> list[str]:
        local, remote = (
            timed_command([*command, "--no-header", "-c", sql], self.runs)
            for command in (self.local, self.remote)
        )
        if local.answer != remote.answer:
            sys.exit(f"{sql}: the cluster answered {remote.answer}, not {local.answer}")
        ratio = remote.seconds / local.seconds
        return [f"{local.seconds:.2f}", f"{remote.seconds:.2f}", f"{ratio:.1f}"]

    def shuffled(self, sql: str) -> list[str]:
        """What the stage that scans the file writes, for each row that it reads."""
        command = [*self.remote, "--format", "json", "-c", f"EXPLAIN ANALYZE {sql}"]
        shares = json.loads(subprocess.check_output(command))
        written = sum(share["bytes"] for share in shares if "ScanExec" in share["plan"])
        return [f"{written / self.rows:.2f}"]

    def report(self) -> None:
        print_header("state", "query", "local s", "cluster s", "ratio", "shuffled bytes a row")
        print_row("", "`SELECT 1`", *self.times("SELECT 1"), "")
        for state, call, group in STATES:
            sql = query(state, call, group)
            name = f"`{call}`" + (f" by `{group}`" if group else "")
            print_row(state, name, *self.times(sql), *self.shuffled(sql))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("binary", help="a binary built with the feature `cluster`")
    parser.add_argument("--executors", type=int, default=2)
    parser.add_argument("--threads", type=int, default=1, help="of each executor")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=5)
    args = parser.parse_args()
    path = data.table(args.rows, args.seed)
    with ExitStack() as nodes:
        scheduler = nodes.enter_context(node(args.binary, "scheduler", "--port", "0"))
        for _ in range(args.executors):
            options = ["--scheduler", scheduler, "--threads", str(args.threads)]
            nodes.enter_context(node(args.binary, "executor", *options))
        client = [args.binary, f"t={path}"]
        local = [*client, "--threads", str(args.executors * args.threads)]
        Bench(local, [*client, "--cluster", scheduler], args.rows, args.runs).report()


if __name__ == "__main__":
    main()
