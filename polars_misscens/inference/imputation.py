"""Draw a dataset's imputations.

After one start, each run of a few imputations has its own seed, so the number of workers changes nothing. Nor does the
order of the rows, or their aggregation into weights.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core import Array, Sample, blocks, bounds_from, check_room, distinct_rows, run_starts, segment_index
from ..errors import listing, warn
from ..inputs.covariates.nulls import one_copy_each
from ..inputs.dataset import Dataset
from ..inputs.formula.terms import Context
from ..inputs.rows.pieces import Places
from ..missingness.imputation.chain import Chain
from ..missingness.imputation.doubts import doubts
from ..missingness.imputation.imputed import Draws, Imputed
from ..missingness.imputation.own_hazard import Assumed
from ..missingness.imputation.start import started
from ..missingness.imputation.state import ChainState
from ..missingness.imputation.untimed import UntimedDraws
from .cov_types import CovarianceOptions
from .parallel import forks, in_parallel

_RUN = 5
_MOST_ROWS, _MOST_WITH_PERIODS = 4_500_000, 3_500_000  # in 8 GB


def impute(
    dataset: Dataset, context: Context, count: int, seed: int, cov: CovarianceOptions, assumed: Assumed
) -> tuple[Dataset, Imputed]:
    """The dataset with a row for each copy of an incomplete row, and the imputations of that."""
    dataset = _one_copy_each(dataset)
    assert dataset.covariates is not None
    (everyone, in_order), covariates = _in_order(dataset), dataset.covariates.columns
    has_time = np.ones(len(everyone), dtype=bool) if everyone.has_time is None else everyone.has_time
    sample, rows = everyone if has_time.all() else everyone.keep(has_time), in_order[has_time]
    gaps, refill = {name: null[rows] for name, null in dataset.gaps.items()}, dataset.refills["design"].take(rows)
    most = _MOST_ROWS if assumed.proportional else _MOST_WITH_PERIODS
    check_room(len(sample), most, f"{len(sample):,} rows to impute among", "Impute in a sample of them.")
    generator = np.random.default_rng([seed, 2])
    chain = Chain(sample, gaps, covariates, refill, context, assumed.own, generator)
    if (several := chain.features.refiller.columns) and forks(cov):
        raise ValueError(
            f"A term that is made from {listing(several)} cannot be imputed on joblib's `multiprocessing` backend. Use "
            "its default one, or compute the term as a column."
        )
    start = started(chain, assumed, generator)
    for problem in doubts(chain, start, dataset.description):
        warn(problem)
        dataset = replace(dataset, remarks=(*dataset.remarks, f"Warning: {problem}"))
    sizes = [each.stop - each.start for each in blocks(count, _RUN)]
    tasks = [partial(_run, chain, start, [seed, 3, index], size) for index, size in enumerate(sizes)]
    drawn = [each for run in in_parallel(tasks, sizes, cov, "imputing", "table") for each in run]
    nulls = {x.name: rows[x.rows] for x in chain.columns}
    gaps = {name: null[in_order] for name, null in dataset.gaps.items()}
    if any(null[~has_time].any() for null in gaps.values()):
        untimed = UntimedDraws(everyone, chain.columns, gaps, covariates)
        nulls = {x.name: np.append(nulls[x.name], in_order[x.rows]) for x in untimed.columns}
        for each in drawn:
            more = untimed.draw(each, generator)
            each |= {name: np.append(own, more[name].astype(own.dtype)) for name, own in each.items()}
    columns = {
        x.name: Draws(nulls[x.name], rows[x.donors], np.array([y[x.name] for y in drawn])) for x in chain.columns
    }
    return dataset, Imputed(columns, dataset.refills)


def _run(chain: Chain, start: ChainState, seed: list[int], count: int) -> list[dict[str, Array]]:
    return list(chain.imputations(start, np.random.default_rng(seed), count))


def _one_copy_each(dataset: Dataset) -> Dataset:
    sample, rows = one_copy_each(dataset.sample, np.logical_or.reduce(list(dataset.gaps.values())))
    if sample is dataset.sample:
        return dataset
    gaps = {name: null[rows] for name, null in dataset.gaps.items()}
    refills, places = {name: each.take(rows) for name, each in dataset.refills.items()}, dataset.places
    places = None if places is None or places.source is not None else Places(places.row[rows])
    return replace(dataset, sample=sample, gaps=gaps, refills=refills, places=places)


def _in_order(dataset: Dataset) -> tuple[Sample, Array]:
    """The distinct complete rows and every incomplete one, in a fixed order; and a row of the dataset for each."""
    sample, gaps, everyone = dataset.sample, dataset.gaps, np.arange(len(dataset.sample))
    if run_starts(sample.time, sample.bounds).all():
        return sample, everyone
    segment = segment_index(sample.bounds)
    own = sample.outcomes, sample.cause, sample.label, sample.entry, sample.sampling, sample.cluster, sample.subject
    keys = [segment, sample.time, *(each for each in own if each is not None), *gaps.values()]
    keys += [np.where(gaps.get(each.name, False), 0, each.values) for each in sample.variables]
    codes, rows = distinct_rows([*keys, everyone * np.logical_or.reduce(list(gaps.values()))])
    distinct = sample.take(rows, bounds_from(np.bincount(segment[rows], minlength=sample.n_segments)))
    return replace(
        distinct,
        weight=sample.weight
        if len(rows) == len(sample) and sample.weight is None
        else np.bincount(codes, sample.frequency),
    ), rows
