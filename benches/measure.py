"""Timing, the peak memory of a process, and tables of both."""

import csv
import multiprocessing
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
Run = Callable[[], Iterable[object]]


@dataclass
class Measured:
    seconds: float
    answer: list[str]
    megabytes: float = 0.0


def in_own_process(function: Callable[..., T], *arguments: object) -> T:
    """Keeps this process small: a child's peak memory is never less than its parent's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(run: Run, runs: int) -> Measured:
    """The median time after one warm-up, and the answer."""
    answer = [str(value) for value in run()]
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return Measured(statistics.median(times), answer)


def timed_command(command: list[str], runs: int) -> Measured:
    """A whole process, from start to exit. Its answer is the first CSV row that it prints."""
    peaks = []

    def run() -> list[str]:
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout
            lines = process.stdout.read().splitlines()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"failed: {command}")
        peaks.append(usage.ru_maxrss / 1024)
        return next(csv.reader(lines), [])

    measured = timed(run, runs)
    measured.megabytes = max(peaks)
    return measured


def print_row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*cells: str) -> None:
    print_row(*cells)
    print("|---" + "|--:" * (len(cells) - 1) + "|")
