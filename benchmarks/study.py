"""What the Monte Carlo studies share: seeded runs on every core, and tables in Markdown."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from halfwidth_client.results import Parameter


def _run(task: Callable[..., Any], arguments: tuple[Any, ...], seed: int) -> Any:
    return task(np.random.default_rng(seed), *arguments)


def repeat(task: Callable[..., Any], runs: int, *arguments: Any) -> list[Any]:
    """`task(rng, *arguments)` with the seeds 0, 1, ..."""
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(partial(_run, task, arguments), range(runs), chunksize=max(runs // 40, 1)))


def ar1(rng: np.random.Generator, coefficient: float, n: int) -> np.ndarray:
    """A stationary series with N(0, 1) innovations."""
    noise = rng.standard_normal(n)
    noise[0] /= np.sqrt(1 - coefficient**2)
    return lfilter([1.0], [1.0, -coefficient], noise)


def score(parameters: Sequence[Parameter], truth: Any) -> np.ndarray:
    """For each parameter: whether its interval covers, and its half-width. NaN where it has none."""
    rows = [
        (p.lower <= value <= p.upper, p.half_width) if p.status == "ok" else (np.nan, np.nan)
        for p, value in zip(parameters, np.broadcast_to(truth, len(parameters)), strict=True)
    ]
    return np.array(rows, float).T


def percent(hits: Any) -> str:
    """The share of hits, with its Monte Carlo standard error. A run's hits may be dependent."""
    hits = np.asarray(hits, float).reshape(len(hits), -1)
    hits = hits[~np.isnan(hits).all(axis=1)]
    by_run = np.nanmean(hits, axis=1)
    return f"{100 * np.nanmean(hits):.1f} ± {100 * by_run.std() / np.sqrt(len(by_run)):.1f}"


def heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    line(*columns)
    print("|---" * len(columns) + "|")


def line(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
