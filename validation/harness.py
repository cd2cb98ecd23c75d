"""Run a study's replicates, seeded and in parallel, and print its tables as Markdown."""

import argparse
import importlib
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from joblib import Parallel, delayed, parallel_config
from numpy.typing import NDArray

import polars_misscens as mc

Array = NDArray[Any]
Rng = np.random.Generator

DOCS = Path(__file__).parents[1] / "docs"
_CHUNK = 25


@dataclass(frozen=True)
class Run:
    """The command line."""

    quick: bool = False
    scale: float = 1.0
    jobs: int = 1
    seed: int = 0
    data: Path | None = None

    def count(self, runs: int) -> int:
        return 3 if self.quick else max(round(runs * self.scale), 3)

    def some(self, settings: Iterable[Any]) -> list[Any]:
        """All the settings, or in a quick run the first."""
        return list(settings)[: 1 if self.quick else None]

    def repeat(self, runs: int, replicate: Callable[..., Any], *arguments: Any) -> Array:
        """Stack `replicate(rng, *arguments)`. Each has its own seed, so the number of workers changes nothing."""
        key = zlib.crc32(repr([replicate.__name__, *(getattr(each, "name", each) for each in arguments)]).encode())
        seeds = [[self.seed, key, index] for index in range(self.count(runs))]
        chunks = [seeds[start : start + _CHUNK] for start in range(0, len(seeds), _CHUNK)]
        with parallel_config("loky", inner_max_num_threads=1):
            return np.concatenate(Parallel(self.jobs)(delayed(_chunk)(replicate, each, arguments) for each in chunks))


def _chunk(replicate: Callable[..., Any], seeds: list[list[int]], arguments: Sequence[Any]) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.MisscensWarning)
        return np.array([replicate(np.random.default_rng(seed), *arguments) for seed in seeds], dtype=float)


def mean(values: Array, digits: int = 3) -> str:
    """A mean over replicates, with its simulation error."""
    return f"{values.mean():.{digits}f} ± {values.std(ddof=1) / len(values) ** 0.5:.{digits}f}"


def ratio(top: Array, bottom: Array) -> str:
    """A ratio of means over the same replicates, with its simulation error."""
    value = top.mean() / bottom.mean() if bottom.any() else np.nan
    error = (top - value * bottom).std(ddof=1) / len(top) ** 0.5 / (bottom.mean() or np.nan)
    return f"{value:.2f} ± {error:.2f}"


def beside(ours: Array, published: Array, digits: int) -> list[str]:
    return [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(ours, published, strict=True)]


def worst_error(values: Array) -> str:
    """The largest relative simulation error among the means of the columns."""
    return f"± {(values.std(axis=0, ddof=1) / values.mean(axis=0)).max() / len(values) ** 0.5:.0%}"


def percents(hits: Array) -> str:
    """The share of replicates, for each column."""
    return ", ".join(f"{100 * each:.1f}" for each in np.atleast_1d(hits.mean(axis=0)))


def span(hits: Array) -> str:
    """The least and the greatest of those shares."""
    low, high = 100 * hits.mean(axis=0).min(), 100 * hits.mean(axis=0).max()
    return f"{low:.1f}" if low == high else f"{low:.1f} to {high:.1f}"


def covers(frame: pl.DataFrame, truth: Any) -> Array:
    """Whether each row's limits hold the truth. A null does not."""
    return (frame["lower"].to_numpy() <= truth) & (truth <= frame["upper"].to_numpy())


def steps(curve: mc.SurvivalResults, grid: Array) -> Array:
    """A curve on a grid, with its last value carried forward."""
    frame = curve.to_polars("plain")
    return np.append(1.0, frame["survival"].to_numpy())[np.searchsorted(frame["time"].to_numpy(), grid, side="right")]


def midpoints(end: float, n: int = 400) -> Array:
    return (np.arange(n) + 0.5) * end / n


def markdown(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return f"**{title}**\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


@dataclass(frozen=True)
class Figure:
    """One of a paper's figures beside ours. `margin` is how far the manual says that the two differ."""

    name: str
    value: float
    error: float  # of the simulation
    published: float
    margin: float

    @classmethod
    def of(cls, name: str, values: Array, published: float, share: float, under: Array | None = None) -> "Figure":
        """A mean over replicates, or a ratio of two. The margin is a `share` of the published figure."""
        under = np.ones(len(values)) if under is None else under
        value = values.mean() / under.mean()
        error = (values - value * under).std(ddof=1) / len(values) ** 0.5 / under.mean()
        return cls(name, value, error, published, share * abs(published))

    @property
    def allowed(self) -> float:
        return self.margin + 3 * self.error

    @property
    def holds(self) -> bool:
        return bool(abs(self.value - self.published) <= self.allowed)


def check(figures: Iterable[Figure]) -> None:
    """Print them, and exit with an error if any is off by more than its margin and three simulation errors."""
    figures = list(figures)
    rows = [
        [each.name, *(f"{x:.3g}" for x in (each.value, each.published, each.allowed)), "holds" if each.holds else "OFF"]
        for each in figures
    ]
    print(markdown("Checked against the paper", ["figure", "ours", "published", "may differ by", ""], rows))
    if off := [each.name for each in figures if not each.holds]:
        sys.exit(f"These figures do not reproduce: {'; '.join(off)}.")


def main(
    description: str | None,
    functions: Iterable[Callable[[Run], Iterator[str]]],
    figures: Callable[[Run], Iterable[Figure]] | None = None,
) -> None:
    """A quick run also checks the `figures`, with as many replicates as they ask for."""
    # Workers cannot import `__main__`, so take each study from its module under that module's real name.
    module = importlib.import_module(vars(sys.modules["__main__"])["__spec__"].name)
    studies = {each.__name__: getattr(module, each.__name__) for each in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("only", nargs="*", metavar="study", help=f"any of: {', '.join(studies)}")
    parser.add_argument(
        "--quick", action="store_true", help="three replicates of a few settings, and a check of figures"
    )
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of replicates")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="the small-cell lung cancer data, for Efromovich and Fuksman")
    parser.add_argument("--write", action="store_true", help="also replace the tables in the manual")
    given = parser.parse_args()
    if strays := set(given.only) - set(studies):
        parser.error(f"there is no study {strays.pop()!r}")
    run = Run(given.quick, given.scale, given.jobs, given.seed, given.data)
    for name in given.only or studies:
        text = "\n\n".join(studies[name](run))
        print(text or f"{name} was not run: it needs --data.", end="\n\n", flush=True)
        if given.write and text:
            _write(name, text)
    if given.quick and figures is not None and not given.only:
        check(getattr(module, figures.__name__)(replace(run, quick=False)))


def _write(name: str, text: str) -> None:
    [page] = [each for each in DOCS.glob("*.md") if f"<!-- {name} -->" in each.read_text("utf-8")]
    before, after = re.split(rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", page.read_text("utf-8"), maxsplit=1)
    page.write_text(f"{before}\n{text}\n\n{after}", "utf-8")
