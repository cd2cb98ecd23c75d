"""Work through joblib, in order, with a progress bar."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from .cov_types import CovarianceOptions

T = TypeVar("T")


def in_parallel(
    tasks: Iterable[Callable[[], T]], sizes: Sequence[int], cov: CovarianceOptions, name: str, unit: str
) -> Iterator[T]:
    """The result of each task, in order. `sizes` are their shares of the progress bar."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive if cov.progress is None else cov.progress):
        yield from _results(tasks, cov.n_jobs)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets, tqdm warns and then draws a bar of text
        from tqdm.auto import tqdm
    with tqdm(total=sum(sizes), desc=name, unit=unit, leave=False) as bar:
        for part, size in zip(_results(tasks, cov.n_jobs), sizes, strict=True):
            bar.update(size)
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
