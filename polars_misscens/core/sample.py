"""The arrays that the steps pass on: `Sample` from the inputs, `Completed` to the estimators."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .arrays import Array, product, ratio, segment_sums, segments, spread, taken, tally, weighted, whole
from .mortality import Mortality

# A row's state. CENSORED rows are known not to have failed at all, so they can never be unknown. Where the
# data do not say who failed, every known non-event is OTHER.
CENSORED, EVENT, OTHER, UNKNOWN = 0, 1, 2, 3
ASIDE = 4  # only within the models for a set of causes: a failure that they predict, but that is not of their set

MAX_DISCRETE = 5  # a numeric variable with at most this many values is treated as levels
MAX_COLUMNS = 2000  # of any design matrix

# In `Sample.untimed`: a row that has a time, and one that has neither a time nor an outcome.
TIMED, SILENT = -1, -2
LABEL = "[label]"  # the name of `Sample.label` among variables and their levels

_OF_A_CURVE = ("time", "state", "weight", "sampling", "timing", "untimed", "entry", "cluster", "subject", "continues")
_DROPOUTS = ("lost", "until", "lost_hazard", "share", "hazard_scores", "hazard_moves")
_DESIGNS = ("design", "event_design", "observed_design")
_OF_CAUSES = ("cause", "label", "part", "after", "possible", "odds", "known_rho")
_ROW_ARRAYS = (*_OF_A_CURVE, *_OF_CAUSES, "arm", "censoring", "profile", "standing", *_DROPOUTS, *_DESIGNS)


def endings(weight: Array | None, continues: Array | None) -> Array | None:
    """What each row counts for among the outcomes: nothing, if the subject's next row continues it."""
    return weight if continues is None else weighted(1.0 * ~continues, weight)


def outcome_codes(state: Array, part: Array | None) -> Array:
    """Each row's state and its part, if it has one, as one code. The state is the remainder on dividing by four."""
    return state if part is None else state + 4 * (part.astype(np.int32) + 1)


@dataclass(frozen=True)
class Variable:
    """A column that ρ and m are conditioned on: integer codes of levels, or floats with NaN for null."""

    name: str
    values: Array

    @property
    def is_factor(self) -> bool:
        return self.values.dtype.kind != "f"


@dataclass(frozen=True)
class Sample:
    """Checked rows, sorted by segment and then by time. Matrices hold one column per row of data.

    The segments are separate fits (`by`), or, if `pooled`, the strata of one fit.
    """

    time: Array  # infinite where the time is missing, but only while times are being imputed
    state: Array
    bounds: Array
    time_name: str = "time"
    pooled: bool = False
    weight: Array | None = None  # frequencies, all positive
    sampling: Array | None = None  # mean 1 within each fit
    # A row with no time stays in the sample, since it tells of π and is resampled. It is CENSORED at its segment's
    # first time, where it has no weight, and `untimed` holds its real outcome as `outcomes` codes it.
    untimed: Array | None = None
    timing: Array | None = None  # 1/π, or 0 for such a row. π is the probability that the time is known
    # Where times or covariates are missing, and an outcome has several labels, as "alive" and "lost": each row's, or 0.
    label: Array | None = None
    entry: Array | None = None  # negative for a row that is at risk at time 0 itself
    cluster: Array | None = None
    subject: Array | None = None  # where some have several rows. A weight is then the copies of a whole subject
    continues: Array | None = None  # the CENSORED rows that end only because their subject's next row begins
    cause: Array | None = None  # for incidences: the cause of each known failure
    n_causes: int = 0
    # Where a label stands for a set of causes. A *class* is such a set, or a cause outside them all. A *part* is what
    # a cause and a class have in common. With one event, the causes are 0 for it and 1 for the others.
    parts: tuple[tuple[int, int], ...] = ()  # the cause and the class of each
    part: Array | None = None  # a row's part; or the number of parts plus its class, if only that is known; or −1
    # For the full likelihood of a parametric model, which then needs no ρ and m.
    after: Array | None = None  # a failure happened after this; it is the row's time where that is exact
    possible: Array | None = None  # the causes that each failure may have had, (causes, rows)
    arm: Array | None = None  # for tests: the groups that are compared
    censoring: Array | None = None  # the groups that are censored alike
    profile: Array | None = (
        None  # for standardising: each row's place in the population, which a resample or a dropout keeps
    )
    odds: Array | float = 1.0
    odds_cause: int = 0  # the cause whose odds those are
    known_rho: Array | None = None
    lost: Array | None = None  # the rows that dropped out
    until: Array | None = None  # when their follow-up would have ended
    lost_hazard: Array | None = None  # the factor on their hazard of the event
    # Once a dropout is spread over its possible outcomes, its rows are one subject, and share its `weight`.
    share: Array | None = None
    hazard_scores: Array | None = None  # each row's influence on the coefficients of the fitted hazards
    hazard_moves: Array | None = None  # the derivatives of its log share in those
    mortality: Mortality | None = None  # of the general population
    standing: Array | None = None  # each row's place in that, (3, rows)
    variables: tuple[Variable, ...] = ()
    design: Array | None = None
    design_names: tuple[str, ...] = ()
    event_design: Array | None = None
    observed_design: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def n_segments(self) -> int:
        return len(self.bounds) - 1

    @property
    def fit_bounds(self) -> Array:
        """The bounds of the parts that are fitted apart."""
        return whole(len(self)) if self.pooled else self.bounds

    @property
    def case_weight(self) -> Array | None:
        """What each row counts for in an estimate."""
        return product(self.weight, self.uneven)

    @property
    def uneven(self) -> Array | None:
        """The number of subjects that one subject stands for."""
        return product(self.sampling, self.timing)

    @property
    def has_time(self) -> Array | None:
        """Which rows have a time of their own; None for all."""
        return None if self.untimed is None else self.untimed == TIMED

    @property
    def outcomes(self) -> Array:
        """Each row's real outcome, as `outcome_codes` gives it."""
        codes = outcome_codes(self.state, self.part)
        return codes if self.untimed is None else np.where(self.untimed == TIMED, codes, self.untimed)

    @property
    def time_at_risk(self) -> Array:
        return self.time if self.entry is None else self.time - self.entry.clip(0)

    @property
    def interval_start(self) -> Array:
        """`after`, or the times themselves if they are all exact."""
        return self.time if self.after is None else self.after

    def with_lost_censored(self) -> "Sample":
        assert self.lost is not None
        part = self.part if self.part is None else np.where(self.lost, np.int16(-1), self.part)
        return replace(self, state=np.where(self.lost, np.int8(CENSORED), self.state), part=part)

    def without_imputed(self) -> "Sample":
        """For ρ and m: the possible outcomes of a dropout are no evidence, and count as censored."""
        return self if self.share is None else self.with_lost_censored()

    def as_recorded(self) -> "Sample":
        """For counting outcomes: the rows with no time have their own state again."""
        if self.untimed is None:
            return self
        return replace(self, state=np.where(self.untimed == SILENT, UNKNOWN, self.outcomes % 4).astype(np.int8))

    @property
    def frequency(self) -> Array:
        """The frequency weights, ones included."""
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def unit(self) -> Array | None:
        """The code of each row's independent unit, its cluster or else its subject; None if every row is one."""
        return self.subject if self.cluster is None else self.cluster

    def _earliest(self) -> Array | None:
        """For each row, its subject's first entry."""
        if self.subject is None or self.entry is None:
            return self.entry
        earliest = np.full(self.subject.max() + 1, np.inf)
        np.minimum.at(earliest, self.subject, self.entry)
        return earliest[self.subject]

    def first_rows(self) -> Array | None:
        """Which rows are the earliest of their subject; None for all."""
        return None if self.subject is None or self.entry is None else self.entry == self._earliest()

    def first_entries(self) -> Array | None:
        """The time at which each row's subject entered; None if all did at once."""
        return None if (earliest := self._earliest()) is None or not np.ptp(earliest := earliest.clip(0)) else earliest

    @property
    def z(self) -> Array:
        """The design, in a fit that has one."""
        assert self.design is not None
        return self.design

    @property
    def classes(self) -> list[Array]:
        """The parts of each class."""
        of_part = np.array([each for _, each in self.parts])
        return [np.flatnonzero(of_part == each) for each in np.unique(of_part)]

    def of_class(self, index: int) -> tuple[Array, Array]:
        """The rows of a class whose cause is known, and those of which only the class is."""
        assert self.part is not None
        return np.isin(self.part, self.classes[index]), self.part == len(self.parts) + index

    def count(self, mask: Array) -> Array:
        """The number of subjects in a mask, by segment."""
        return segment_sums(weighted(mask, self.weight), self.bounds)

    def count_states(self, codes: Array, size: int) -> Array:
        """The number of outcomes with each code and state, of shape (size, 4)."""
        codes = codes.astype(np.min_scalar_type(-4 * size - 4))
        return tally(codes * 4 + self.state, 4 * size, endings(self.weight, self.continues)).reshape(size, 4)

    def row_arrays(self) -> dict[str, Array]:
        """The fields that hold a value for each row."""
        return {name: value for name in _ROW_ARRAYS if isinstance(value := getattr(self, name), np.ndarray)}

    def take(self, rows: Array | slice, bounds: Array | None = None) -> "Sample":
        """Some rows, as one segment unless `bounds` says otherwise."""
        taken: dict[str, Any] = {name: value[..., rows] for name, value in self.row_arrays().items()}
        variables = tuple(Variable(each.name, each.values[rows]) for each in self.variables)
        bounds = whole(len(taken["time"])) if bounds is None else bounds
        return replace(self, **taken, variables=variables, bounds=bounds)

    def keep(self, mask: Array) -> "Sample":
        """The rows in a mask, in their own segments, some of which may be left empty."""
        rows = np.flatnonzero(mask)
        return self.take(rows, np.searchsorted(rows, self.bounds))

    def fits(self) -> list["Sample"]:
        """The parts that are fitted apart."""
        return [self] if len(self.fit_bounds) == 2 else [self.take(rows) for rows in segments(self.bounds)]

    def reweighted(self, weight: Array) -> "Sample":
        """A resample: the same rows with new frequencies."""
        return replace(self, weight=weight.astype(float)).keep(weight > 0).rescaled()

    def rescaled(self) -> "Sample":
        """The sample with sampling weights of mean 1 within each fit."""
        if self.sampling is None:
            return self
        fits = self.fit_bounds
        sums = segment_sums(self.frequency * self.sampling, fits)
        sizes = segment_sums(self.frequency, fits)
        return replace(self, sampling=self.sampling * spread(sizes, fits) / spread(sums, fits))


@dataclass(frozen=True)
class Completed:
    """Each row as an estimator sees it, with its weights multiplied in.

    For incidences the event arrays have one leading entry for each cause.
    """

    sample: Sample
    events: Array  # e
    risk: Array | None  # w; None for all ones
    extra: Array | None  # v; None for all zeros
    stable_events: Array  # the e that variances use, which is never negative
    event_counts: Array  # the expected number of subjects with the event, which Efron's rule needs
    counted: Array | None = None  # the rows that are reported as at risk; None for all

    @property
    def risk_weight(self) -> Array:
        """w, ones included."""
        return np.ones(len(self.sample)) if self.risk is None else self.risk

    @property
    def unweighted_events(self) -> Array:
        """The e of one subject in each row."""
        return self.events if (weight := self.sample.case_weight) is None else ratio(self.events, weight)

    @property
    def spread(self) -> Array:
        """e + v, the plug-in variance of each row's events."""
        return self.stable_events if self.extra is None else self.stable_events + self.extra

    @property
    def event_variances(self) -> Array:
        """About what each row's event adds to the variance of a score."""
        return weighted(self.stable_events, self.sample.uneven)

    def of_cause(self, cause: int) -> "Completed":
        """With one of several causes as the event."""
        events, extra = self.events[cause], None if self.extra is None else self.extra[cause]
        stable, counts = self.stable_events[cause], self.event_counts[cause]
        return replace(self, events=events, extra=extra, stable_events=stable, event_counts=counts)

    def restricted(self, rows: Array) -> "Completed":
        """Some of the rows as one segment, with just the columns that a curve needs."""
        own: dict[str, Any] = {name: taken(getattr(self.sample, name), rows) for name in _OF_A_CURVE}
        few = Sample(**own, bounds=whole(len(rows)))
        events = self.events.take(rows)
        stable = events if self.stable_events is self.events else self.stable_events.take(rows)
        risk, extra, counted = (taken(each, rows) for each in (self.risk, self.extra, self.counted))
        return Completed(few, events, risk, extra, stable, stable, counted)
