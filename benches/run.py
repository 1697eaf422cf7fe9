#!/usr/bin/env python3
"""Measure tallyql beside its peers, and print the tables of docs/performance.md.

    pip install -r benches/requirements.txt
    benches/run.py target/release/tallyql [PART ...]

peers    time and peak memory on each workload, with the answers compared
keys     the same with sorted, all-distinct and all-equal keys
scaling  ten times the rows, and one thread against two
memory   peak memory under a limit, and as the input grows
frames   window aggregates over a short frame and a long one
startup  SELECT 1 beside DuckDB's command line

A peer's time is its query alone, inside a warm process. tallyql's is its whole process.
"""

import argparse
import statistics
import sys
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import chart
import data
import frames
import memory
from measure import Measured, in_own_process, print_header, print_row, timed_command
from peers import PEERS, duckdb_command, duckdb_view, time_phrasings

WORKLOADS = tomllib.loads(Path(__file__).with_name("workloads.toml").read_text())
PARTS = ["peers", "keys", "scaling", "memory", "frames", "startup"]


@dataclass
class Bench:
    binary: str
    workloads: list[str]
    peers: list[str]
    rows: int
    seed: int
    runs: int

    def path(self, name: str, keys: str = "random", times: int = 1) -> Path:
        return data.table(self.rows * times, self.seed, keys, "csv" in WORKLOADS[name])

    def ours(self, name: str, path: Path, *options: str) -> Measured:
        query = WORKLOADS[name]["tallyql"]
        command = [self.binary, f"t={path}", *options, "--no-header", "-c", query]
        return timed_command(command, self.runs)

    def theirs(self, name: str, path: Path, answer: list[str]) -> dict[str, float]:
        """Each peer's best time with this answer, which at least DuckDB has to give."""
        best = {}
        for peer in self.peers:
            results = time_phrasings(peer, WORKLOADS[name].get(peer, []), path, self.runs)
            if right := [it.seconds for it in results if same(it.answer, answer)]:
                best[peer] = min(right)
            elif results and peer == "duckdb":
                sys.exit(f"{name}: tallyql answered {answer}, DuckDB {results[0].answer}")
        return best

    def compare(self) -> dict[str, float]:
        print_header("workload", *self.peers, "tallyql", "ratio", "DuckDB MB", "tallyql MB")
        ratios = {}
        for name in self.workloads:
            path = self.path(name)
            ours = self.ours(name, path)
            theirs = self.theirs(name, path, ours.answer)
            ratios[name] = min(theirs.values()) / ours.seconds
            duckdb = duckdb_command(f"{duckdb_view(path)}; {WORKLOADS[name]['duckdb'][0]}", 1)
            times = [f"{theirs[peer]:.2f}" if peer in theirs else "" for peer in self.peers]
            memory = [f"{it.megabytes:.0f}" for it in (duckdb, ours)]
            print_row(name, *times, f"{ours.seconds:.3f}", f"{ratios[name]:.1f}", *memory)
        mean, worst = statistics.geometric_mean(ratios.values()), min(ratios.values())
        print(f"\nGeometric mean {mean:.2f}, worst {worst:.2f}.")
        return ratios

    def other_keys(self) -> None:
        print_header("workload", *data.KEYS[1:])
        for name in (name for name in self.workloads if "csv" not in WORKLOADS[name]):
            ratios = []
            for keys in data.KEYS[1:]:
                path = self.path(name, keys)
                ours = self.ours(name, path)
                ratios.append(min(self.theirs(name, path, ours.answer).values()) / ours.seconds)
            print_row(name, *(f"{ratio:.1f}" for ratio in ratios))

    def scaling(self) -> None:
        print_header("workload", "10 times the rows", "1 thread")
        growths, gains = [], []
        for name in self.workloads:
            small, large = self.path(name), self.path(name, times=10)
            # The three take turns, so that a slow spell of the machine falls on all alike.
            turns = [(large, "2", 1), (small, "1", 3), (small, "2", 3)]
            rounds = [
                [
                    replace(self, runs=runs).ours(name, path, "--threads", threads).seconds
                    for path, threads, runs in turns
                ]
                for _ in range(self.runs)
            ]
            larger, one, two = map(statistics.median, zip(*rounds, strict=True))
            growths.append(larger / two)
            gains.append(one / two)
            print_row(name, f"{growths[-1]:.1f}", f"{gains[-1]:.2f}")
        growth, gain = map(statistics.geometric_mean, (growths, gains))
        print_row("geometric mean", f"{growth:.1f}", f"{gain:.2f}")

    def startup(self) -> None:
        print_header("`SELECT 1`", "milliseconds")
        ours = timed_command([self.binary, "-c", "SELECT 1"], 50)
        for name, it in [("DuckDB", duckdb_command("SELECT 1", 50)), ("tallyql", ours)]:
            print_row(name, f"{it.seconds * 1000:.1f}")


def same(theirs: list[str], ours: list[str]) -> bool:
    """Engines differ on the ends of an empty list and the sum of nothing: NULL, 0 or no text."""
    nothing = {"", "0", "None", "\\N"}
    return all(a == b or {a, b} <= nothing for a, b in zip(theirs, ours, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("binary", help="the release binary")
    parser.add_argument("parts", nargs="*", default="peers", choices=PARTS)
    parser.add_argument("--workloads", type=lambda text: text.split(","), default=list(WORKLOADS))
    parser.add_argument("--peers", type=lambda text: text.split(","), default=PEERS)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--chart", type=Path, help="draw the ratios of `peers` in this SVG file")
    args = parser.parse_args()
    bench = Bench(args.binary, args.workloads, args.peers, args.rows, args.seed, args.runs)
    for part in (part for part in PARTS if part in args.parts):
        print(f"\n## {part}\n")
        if part == "peers":
            ratios = bench.compare()
            if args.chart:
                in_own_process(chart.draw, ratios, args.chart)
        elif part == "keys":
            bench.other_keys()
        elif part == "scaling":
            bench.scaling()
        elif part == "memory":
            memory.report(bench.binary, bench.rows)
        elif part == "frames":
            frames.report(bench.binary, bench.rows // 10, bench.runs)
        else:
            bench.startup()


if __name__ == "__main__":
    main()
