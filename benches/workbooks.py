#!/usr/bin/env python3
"""Read a sheet of 500,000 rows beside Polars with fastexcel, and write sheets of growing length.

workbooks.py BINARY
"""

import sys
import tempfile
from pathlib import Path

from measure import Measured, in_own_process, print_header, print_row, timed, timed_command

ROWS = 500_000
RUNS = 3


def write_sheet(path: Path) -> None:
    """With shared strings, as Excel saves them."""
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        sheet, day = book.add_worksheet(), book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.write_row(0, 0, ["id", "customer", "price", "day"])
        for row in range(1, ROWS + 1):
            sheet.write_row(row, 0, [row, f"user{row * 7919 % 50_000}", row % 9973 / 100])
            sheet.write_number(row, 3, 45_000 + row % 700, day)


def time_polars(path: Path) -> Measured:
    import polars as pl

    summary = [pl.sum("id"), pl.max("customer"), pl.max("price"), pl.max("day")]
    return timed(lambda: pl.read_excel(path).select(summary).row(0), RUNS)


def main() -> None:
    binary = sys.argv[1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sheet.xlsx")
        in_own_process(write_sheet, path)
        sql = f"SELECT sum(id), max(customer), max(price), max(day) FROM '{path}'"
        ours = timed_command([binary, "--no-header", "-c", sql], RUNS)
        theirs = in_own_process(time_polars, path)
        assert ours.answer == theirs.answer
        print_header("reading", "tallyql s", "Polars s", "ratio")
        figures = (ours.seconds, theirs.seconds, theirs.seconds / ours.seconds)
        print_row(f"{ROWS:,} rows", *(f"{figure:.2f}" for figure in figures))

        print()
        print_header("writing", "seconds", "peak MB")
        for rows in (ROWS // 5, ROWS * 2):
            sql = f"SELECT x, 'user' || x, x / 100.0 FROM range({rows}) t(x)"
            written = timed_command([binary, "-o", str(path), "-c", sql], 1)
            print_row(f"{rows:,} rows", f"{written.seconds:.2f}", f"{written.megabytes:.0f}")


if __name__ == "__main__":
    main()
