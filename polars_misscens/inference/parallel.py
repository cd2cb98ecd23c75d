"""Work through joblib, in order, with a progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from .cov_types import CovarianceOptions

T = TypeVar("T")


@contextmanager
def progress_bar(
    cov: CovarianceOptions, name: str, unit: str, total: int | None = None, delay: float = 0
) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar, which appears after a `delay` in seconds if one is wanted."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive if cov.progress is None else cov.progress):
        yield int
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then draws a bar of text
        from tqdm.auto import tqdm
    with tqdm(total=total, desc=name, unit=unit, leave=False, delay=0 if cov.progress else delay) as bar:
        yield bar.update


def in_parallel(
    tasks: Iterable[Callable[[], T]], sizes: Sequence[int], cov: CovarianceOptions, name: str, unit: str
) -> Iterator[T]:
    """The result of each task, in order. `sizes` are their shares of the progress bar."""
    with progress_bar(cov, name, unit, sum(sizes)) as advance:
        for part, size in zip(_results(tasks, cov.n_jobs), sizes, strict=True):
            advance(size)
            yield part


def _results(tasks: Iterable[Callable[[], T]], n_jobs: int | None) -> Iterable[T]:
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator")(delayed(each)() for each in tasks)
        return
    with Parallel(n_jobs) as parallel:  # a few at a time, so that the results of all are never held at once
        waiting = iter(tasks)
        while some := list(islice(waiting, 4 * effective_n_jobs(parallel.n_jobs))):
            yield from parallel(delayed(each)() for each in some)


def forks(cov: CovarianceOptions) -> bool:
    """Whether the workers are forked, in which polars would hang."""
    from joblib import Parallel, effective_n_jobs
    from joblib.parallel import BACKENDS, get_active_backend

    is_pool = type(get_active_backend()[0]) is BACKENDS.get("multiprocessing")
    return is_pool and effective_n_jobs(Parallel(cov.n_jobs).n_jobs) > 1
