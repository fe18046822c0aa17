"""Timing side by side, and printing tables."""

import platform
import re
import time
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpuhist


class Time(NamedTuple):
    """In milliseconds, unless a table says otherwise. The spread is the interquartile range over the median."""

    median: float
    spread: float

    @classmethod
    def of(cls, taken: Sequence[float]) -> "Time":
        low, middle, high = np.percentile(taken, (25, 50, 75))
        return cls(middle, (high - low) / middle)

    def __str__(self) -> str:
        return (
            f"{self.median:.3g} ±{self.spread / 2:.0%}"
            if self.median < 999
            else f"{self.median:.0f} ±{self.spread / 2:.0%}"
        )


def race(*calls: Callable[[], Any], seconds: float = 1.5, rounds: int = 5) -> list[Time]:
    """The calls take turns, so that a drift of the machine falls on all alike.

    A turn is a short run whose first call is not counted: the last runner's threads may still be spinning.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, taken in zip(calls, times, strict=True):
            turn, stop = [], time.perf_counter() + seconds / rounds / len(calls)
            while not turn or time.perf_counter() < stop:
                began = time.perf_counter()
                call()
                turn.append(1000 * (time.perf_counter() - began))
            taken += turn[1:] or turn
        if seconds and max(map(sum, times)) > 2000:  # calls this slow vary little
            break
    return [Time.of(taken) for taken in times]


def table(title: str, *columns: str) -> Callable[..., None]:
    """Starts a Markdown table, and returns what prints a row."""

    def row(*cells: Any) -> None:
        print(
            "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
            flush=True,
        )

    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
    return row


def machine() -> str:
    from gpuhist.backends.cpu.simd.vector import BYTES

    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(
        f"{each} {version(each)}" for each in ("numba", "opencv-python-headless", "pyvips", "scikit-image", "scipy")
    )
    cpu = name[1] if name else platform.processor()
    return f"{cpu}, {gpuhist.backend_info().threads} threads, {8 * BYTES}-bit vectors; {versions}"
