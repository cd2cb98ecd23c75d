"""Data, clocks and memory for the benchmarks."""

import ctypes
import gc
import multiprocessing
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import polars as pl

import polars_misscens as mc

R = TypeVar("R")

FIVE = ["z0", "z1", "z2", "z3", "z4"]


def data(n: int, groups: int = 1000, *, only_dead: bool = False) -> pl.DataFrame:
    """A third of the outcomes are unknown: any, or only some of the dead. Peers get `delta_full` or `cause_full`."""
    generator = np.random.default_rng(1)
    df = mc.simulate(n, seed=0)
    if only_dead:  # who are three in four. The draws do not depend on the share
        whole = mc.simulate(n, seed=0, competing=True, share_unknown=0)
        df = mc.simulate(n, seed=0, competing=True, share_unknown=4 / 9).with_columns(cause_full=whole["cause"])
    noise = {name: generator.standard_normal(n) for name in FIVE[2:]}
    return df.with_columns(z0=(pl.col("sex") == "M").cast(float), z1="age", g=generator.integers(0, groups, n), **noise)


class Timed(float):
    """What a call returns that has timed itself, in seconds."""


def seconds(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """The best time of each call. They take turns, so that a busy moment slows them alike."""
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            result = call()
            best[index] = min(best[index], result if isinstance(result, Timed) else time.perf_counter() - start)
            del result
    return best


def resident(kind: str) -> float:
    """Bytes in memory: now (`VmRSS`), or at the most (`VmHWM`). NaN except on Linux."""
    status = Path("/proc/self/status")
    found = re.search(rf"{kind}:\s+(\d+)", status.read_text()) if status.exists() else None
    return 1024.0 * int(found[1]) if found else np.nan


def peak_bytes(call: Callable[[], object]) -> float:
    """How far the process grows during a call, beyond the data that it already holds."""
    gc.collect()
    if Path("/proc/self/clear_refs").exists():
        getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)  # or freed memory would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")
    before = resident("VmRSS")
    call()
    return resident("VmHWM") - before


def in_fresh_process(function: Callable[..., R], *arguments: Any) -> R:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def duration(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.1 else f"{value:.3g} s"


def megabytes(value: float) -> str:
    return f"{value / 1e6:,.0f} MB"
