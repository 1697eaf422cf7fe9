#!/usr/bin/env python3
"""Runs random queries over awkward tables, and compares tallyql's answers with its peers'.

The exit status is 0 only if no answer is different and no query is refused or crashes.
"""

import argparse
import re
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from random import Random

from engines import DuckDB, Engine, Mode, Postgres, Tallyql
from families import FAMILIES, generate
from shrink import shrink
from tables import SCHEMAS, write_tables
from tree import Dialect, Query
from verdicts import FINDINGS, Outcome, Verdict, judge

# Each round has new tables and the next mode, so a run of 400 queries meets every mode.
ROUND_QUERIES = 100
MODES = [
    Mode(threads=1, batch_size=8192, in_memory=False),
    Mode(threads=3, batch_size=2, in_memory=True),
    Mode(threads=4, batch_size=3, in_memory=False),
    Mode(threads=1, batch_size=8192, in_memory=True),
]


def cause(verdict: Verdict) -> tuple[Outcome, str]:
    """What two findings share if they probably have one cause: the first words of the error."""
    words = re.findall(r"[A-Za-z]{2,}", re.sub(r"'[^']*'|\"[^\"]*\"", "", verdict.error or ""))
    return verdict.outcome, " ".join(words[:8])


class Run:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.options = options
        self.folder = folder
        self.counts: dict[str, Counter[Outcome]] = defaultdict(Counter)
        self.causes: Counter[tuple[str | None, tuple[Outcome, str]]] = Counter()
        self.reports: dict[str, list[str]] = defaultdict(list)

    def round(self, number: int, queries: range) -> None:
        options = self.options
        tables = write_tables(Random(f"{options.seed} tables {number}"), self.folder / str(number))
        engines: list[Engine] = [DuckDB(tables), DuckDB(tables, optimized=False)]
        if options.postgres:
            engines.insert(1, Postgres(options.postgres, tables))
        if options.binary:
            engines.insert(0, Tallyql(options.binary, tables, MODES[number % len(MODES)]))
        with ExitStack() as stack:
            for engine in engines:
                stack.enter_context(closing(engine))
            peers = engines[1:] if options.binary else engines[1:2]
            for index in queries:
                random = Random(f"{options.seed} query {index}")
                query = generate(random, options.only or [*FAMILIES], options.schema)
                self.check(index, query, engines[0], peers)

    def check(self, index: int, query: Query, engine: Engine, peers: Sequence[Engine]) -> None:
        verdict = judge(query, engine, peers)
        self.counts[query.family][verdict.outcome] += 1
        if verdict.outcome not in FINDINGS:
            return
        found = cause(verdict)
        # One error tends to occur in every family, and is shown in the first that meets it.
        kind = (None if verdict.error else query.family, found)
        self.causes[kind] += 1
        if self.causes[kind] > (1 if verdict.error else self.options.show):
            return
        shorter = shrink(
            query, lambda q: cause(judge(q, engine, peers)) == found, self.options.shrink
        )
        if shorter is not query and cause(again := judge(shorter, engine, peers)) == found:
            query, verdict = shorter, again
        dialect = Dialect.TALLYQL if isinstance(engine, Tallyql) else Dialect.DUCKDB
        zone = "" if query.zone == "UTC" else f", in {query.zone}"
        lines = [f"{verdict.outcome.name}, query {index}{zone}: {query.sql.text(dialect)}"]
        lines += verdict.answers
        if isinstance(engine, Tallyql) and self.options.keep:
            lines.append(engine.reproduction(query))
        self.reports[query.family].append("\n    ".join(lines))

    def report(self) -> bool:
        """Prints the findings and the counts, and says whether the run passed."""
        for family, reports in sorted(self.reports.items()):
            print(f"== {family}", *reports, sep="\n\n", end="\n\n")
        for family, counts in sorted(self.counts.items()):
            print(f"{family:12}", summary(counts))
        total = sum(self.counts.values(), Counter[Outcome]())
        print(f"{'all':12}", summary(total))
        if self.reports and not self.options.keep:
            print("With --keep DIR, each finding comes with a command that reproduces it.")
        return not self.reports and total[Outcome.SAME] > 0


def summary(counts: Counter[Outcome]) -> str:
    parts = [f"{counts[outcome]} {outcome.value}" for outcome in Outcome if counts[outcome]]
    return f"{counts.total()} queries: {', '.join(parts)}"


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("binary", nargs="?", help="tallyql; without it, DuckDB is compared with PostgreSQL")
    add("--seed", type=int, default=1, help="chooses the tables and the queries (default: 1)")
    add("--queries", type=int, default=400, metavar="N", help="how many to run (default: 400)")
    add("--start", type=int, default=0, metavar="N", help="the number of the first (default: 0)")
    add("--postgres", metavar="DSN", help="a server to ask where DuckDB differs or fails")
    add("--only", action="append", choices=FAMILIES, metavar="FAMILY", help=", ".join(FAMILIES))
    add("--schema", choices=SCHEMAS, help="run every query over these tables")
    add("--keep", type=Path, metavar="DIR", help="write the tables here, and leave them")
    add("--show", type=int, default=5, metavar="N", help="wrong answers shown for each family")
    add("--shrink", type=int, default=30, metavar="N", help="attempts to shorten each finding")
    options = parser.parse_args()
    if not options.binary and not options.postgres:
        parser.error("give a binary, or --postgres to compare the peers")
    if options.binary and not shutil.which(options.binary):
        parser.error(f"{options.binary} is not a program")
    if min(options.queries, options.show) < 1 or min(options.start, options.shrink) < 0:
        parser.error("--queries and --show start at 1, and --start and --shrink at 0")
    return options


def main() -> int:
    options = parse_options()
    with tempfile.TemporaryDirectory() as temporary:
        run = Run(options, (options.keep or Path(temporary)).resolve())
        start, end = options.start, options.start + options.queries
        for number in range(start // ROUND_QUERIES, (end - 1) // ROUND_QUERIES + 1):
            first = number * ROUND_QUERIES
            run.round(number, range(max(start, first), min(end, first + ROUND_QUERIES)))
        return 0 if run.report() else 1


if __name__ == "__main__":
    sys.exit(main())
