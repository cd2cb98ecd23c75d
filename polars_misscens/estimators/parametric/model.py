"""A parametric regression: its settings, its fit, and its parameters as they are reported."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ...core import CENSORED, THRESHOLDS, Array, Completed, Sample, few_values, gram, quantiles, weighted
from ...errors import DataError, listing
from ...inference.analysis import Analysis
from ...inference.engine import Estimate
from ...inputs.description import Description
from ...missingness.imputation.own_hazard import Assumed
from ..regression.model import Regression, checked_inverse
from .families import ExponentialFamily, Family, Gompertz, LogLogistic, LogNormal, Weibull
from .fits import CompletedFit, JointFit
from .gamma import GeneralisedGamma
from .imputing import FamilyHazard
from .joint import JointLikelihood
from .likelihood import Arrangement, CompletedLikelihood, NoMaximum, ParametricLikelihood
from .spline import Spline, knots_of

Distribution = Literal["exponential", "weibull", "gompertz", "lognormal", "loglogistic", "gengamma", "spline"]
FAMILIES: dict[str, type[Family]] = {
    "exponential": ExponentialFamily,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
    "gengamma": GeneralisedGamma,
    "spline": Spline,
}

_NODES = (8, 16, 32, 64, 128)  # of the quadrature. They are doubled until the fit no longer changes
_THINNING = 16  # a subsample is one row in so many
_OF_EXCESS = (
    "The hazard is that in excess of the life table's, so the ratios are of excess hazards, and predicted survival is "
    "net. The log-likelihood leaves out the expected cumulative hazard, so compare only fits with the same life table."
)


@dataclass(frozen=True)
class ParametricModel(Regression):
    distribution: Distribution
    df: int  # of a spline
    varying: tuple[int, ...]  # the columns of the design that also act on the shape
    causes: tuple[str, ...] = ()  # those that are modelled, if there are several
    landmark: float = 0.0  # predictions are for those who are still at risk then
    excess: bool = False  # the hazard is that beyond a life table's
    unit: Array = field(default_factory=lambda: np.ones(1))  # of time, within the fit
    knots: Array | None = None  # of each cause's spline

    kind = "parametric"

    @property
    def family(self) -> type[Family]:
        return FAMILIES[self.distribution]

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.family.title} {'excess hazard ' * self.excess}regression"

    @property
    def ratio(self) -> str:  # type: ignore[override]
        return "Time ratio" if self.family.accelerates else "Excess hazard ratio" if self.excess else "Hazard ratio"

    @cached_property
    def families(self) -> list[Family]:
        return [self.family()] * (len(self.causes) or 1) if self.knots is None else list(map(Spline, self.knots))

    @cached_property
    def arrangement(self) -> Arrangement:
        return Arrangement(len(self.centre), len(self.families[0].names), len(self.families[0].shapes), self.varying)

    def parameter_names(self, terms: Sequence[str]) -> tuple[str, ...]:
        family = self.families[0]
        varying = (f"{shape}({terms[each]})" for each in self.varying for shape in family.shapes)
        return (*terms, *(f"({name})" if name in terms else name for name in family.names), *varying)

    @property
    def columns(self) -> Array:
        return self.arrangement.places[1] - 1

    def assumed(self, sample: Sample) -> Assumed:
        """The causes are not yet known, so a spline has its knots among all the failures."""
        failed = (sample.state != CENSORED) & (sample.time > 0)
        time, weight = sample.time[failed], sample.frequency[failed]
        if few_values(time, 1):
            return Assumed(proportional=False)
        model = replace(self, unit=np.array([np.average(time, weights=weight)]))
        if self.family is Spline:
            knots = np.unique(quantiles(np.log(time / model.unit), weight, np.linspace(0, 1, self.df + 1)))
            model = replace(model, knots=knots[None])
        return Assumed(proportional=False, own=FamilyHazard(model.families[0], model.arrangement, float(model.unit[0])))

    def settled(self, analysis: Analysis) -> Self:
        sample, causes, events = analysis.sample, analysis.sample.n_causes, _events(analysis)
        names = ("event", "other") if not causes and len(events) > 1 else self.causes
        for name, own in zip(names or ["event"], events, strict=True):
            if not own.sum() > 0:
                raise DataError(
                    f"No failure is {f'of the cause {name!r}' if causes else 'an event'}, so nothing can be fitted."
                )
        if len(sample.z):
            checked_inverse(gram(sample.z - sample.z.mean(axis=1)[:, None], None), np.zeros(1), sample.design_names)
        unit = np.average(sample.time, weights=events.sum(axis=0)) or sample.time.max()
        if not unit > 0:
            raise DataError("Every time is 0, so there is no time at risk.")
        model = replace(self, causes=names, unit=np.array([2.0 ** round(np.log2(unit))]))
        return replace(model, knots=np.array(list(model._knots(analysis, events)))) if self.family is Spline else model

    def _knots(self, analysis: Analysis, by_cause: Array) -> Iterator[Array]:
        """The outer knots are the first and last exact event times; or if those are too near, the ends of the data."""
        sample = analysis.sample
        after = sample.interval_start
        counts = by_cause if sample.possible is not None else np.atleast_2d(analysis.completed.event_counts)
        ends = np.concatenate([each[each > 0] for each in (after, sample.time)])
        x = np.log(((after + sample.time) / 2).clip(ends.min() / 2) / self.unit)
        for name, events, exact in zip(self.causes or [""], by_cause, counts * (after == sample.time), strict=True):
            inner, so_far = knots_of(x, events, self.df), np.cumsum(exact)
            knots = np.insert(x[np.searchsorted(so_far, [0.5, so_far[-1] - 0.5]).clip(max=len(x) - 1)], 1, inner)
            if sample.after is not None and not (so_far[-1] > 1 and np.diff(knots).min() > 0):
                knots[[0, -1]] = (
                    min(np.log(ends.min() / self.unit[0]), x[events > 0].min()),
                    np.log(ends.max() / self.unit[0]),
                )
            if not np.diff(knots).min() > 1e-6:
                raise DataError(
                    f"The events{f' of the cause {name!r}' * bool(name)} have too few distinct times for a spline "
                    f"with `df={self.df}`: two of its knots would coincide. Use {Spline.simpler}."
                )
            yield knots

    def fit(self, analysis: Analysis, start: Array | None = None) -> CompletedFit | JointFit:
        if analysis.sample.possible is not None:
            return self._joint(analysis, start)
        rows, parts = analysis.completed, []
        for cause in range(len(self.families)):
            own = rows.of_cause(cause) if self.causes else rows
            likelihood = self._of_cause(cause, own, own.events)
            with self._explained(analysis, cause):
                if start is None:
                    theta = likelihood.maximum(*self._near(cause, own))
                else:
                    theta = likelihood.maximum(start.reshape(len(self.families), -1)[cause])
                parts.append((likelihood, theta, likelihood.covariance(theta)))
        return CompletedFit(analysis, parts, float(self.unit[0]))

    def null_likelihood(self, analysis: Analysis) -> float:
        """The log-likelihood of a constant hazard for each cause."""
        sample, rows = analysis.sample, analysis.completed
        events = (np.atleast_2d(rows.events) if sample.possible is None else _events(analysis)).sum(axis=1)
        return float(events @ (np.log(events.clip(1e-300) / (rows.risk_weight @ sample.time_at_risk)) - 1))

    def _of_cause(self, cause: int, rows: Completed, events: Array) -> CompletedLikelihood:
        return CompletedLikelihood(self.arrangement, self.families[cause], rows, float(self.unit[0]), events)

    def _near(self, cause: int, rows: Completed) -> tuple[Array, Array | None]:
        """A start, from the e that is never below 0 and so cannot lead astray. Of many rows, a few give it."""

        def start(own: Completed) -> Array:
            events = own.stable_events
            return self._start(lambda model: model._of_cause(cause, own, events), events[None], own.sample)

        if len(rows.sample) > THRESHOLDS.rows_for_regression_subsample:
            few = rows.restricted(kept := np.arange(0, len(rows.sample), _THINNING))
            few = replace(few, sample=rows.sample.take(kept))
            if (share := few.stable_events.sum() / rows.stable_events.sum()) > 0:
                with suppress(NoMaximum):  # a rare level may be absent from them
                    likelihood = self._of_cause(cause, few, few.stable_events)
                    return (theta := likelihood.maximum(start(few))), likelihood.covariance(theta) * share
        return start(rows), None

    def _joint(self, analysis: Analysis, start: Array | None) -> JointFit:
        def likelihood(model: ParametricModel, n_nodes: int = _NODES[0]) -> JointLikelihood:
            return JointLikelihood(model.arrangement, model.families, analysis.sample, float(self.unit[0]), n_nodes)

        with self._explained(analysis, 0):
            own, inverse = likelihood(self), None
            theta = own.maximum(self._start(likelihood, _events(analysis), analysis.sample) if start is None else start)
            for finer in (likelihood(self, each) for each in _NODES[1:]):
                if abs(finer.value(theta) - own.value(theta)) < 1e-8 * np.sqrt(own.weight.sum()):
                    break
                inverse = own.inverse_curvature(theta) if inverse is None else inverse
                own, theta = finer, finer.maximum(theta, inverse)
            return JointFit(analysis.sample, own, theta, own.covariance(theta), float(self.unit[0]))

    def _start(
        self, likelihood: Callable[["ParametricModel"], ParametricLikelihood], events: Array, sample: Sample
    ) -> Array:
        """The maximum of a simpler model, or else a constant hazard."""
        own = likelihood(self)
        if self.family is GeneralisedGamma:
            starts = []
            for distribution, q in (("weibull", 1.0), ("lognormal", 0.0)):
                simpler = replace(self, distribution=distribution)  # type: ignore[arg-type]
                theta = likelihood(simpler).newton(simpler._start(likelihood, events, sample), 1e-3)[0]
                starts.append(np.insert(theta.reshape(len(events), -1), len(self.centre) + 2, q, axis=1).ravel())
            return max(starts, key=own.value)
        rates = events.sum(axis=1) * self.unit / weighted(sample.time_at_risk, sample.case_weight).sum()
        theta, intercepts = np.zeros((len(events), len(self.arrangement))), self.columns < 0
        theta[:, intercepts] = [each.start(np.log(rate)) for each, rate in zip(own.families, rates, strict=True)]
        return own.newton(theta.ravel(), 1.0)[0]

    @contextmanager
    def _explained(self, analysis: Analysis, first: int) -> Iterator[None]:
        """Say which parameters have no estimate, counting the causes from the `first`."""
        try:
            yield
        except NoMaximum as error:
            sizes = np.abs(error.direction).reshape(-1, len(self.arrangement))
            cause = int(sizes.max(axis=1).argmax())
            involved = sizes[cause] >= 0.3 * sizes.max()
            names = listing(np.array(self.parameter_names(analysis.sample.design_names))[involved].tolist())
            fault = f"the data cannot tell {names} apart" if error.is_flat else f"it runs to a boundary, in {names}"
            has_term = bool((self.columns[involved] >= 0).any())
            in_shape = self.arrangement.places[0][involved].any() or self.family is GeneralisedGamma
            in_shape = in_shape or (self.arrangement.n_shapes and not has_term)
            fixes = [f"try {self.family.simpler}"] * bool(in_shape)
            fixes += ["leave out a term, or merge its levels"] * has_term
            fixes += ["merge rare causes with `causes=`"] * bool(analysis.sample.n_causes)
            fixes += ["check that more patients die than the life table expects, at every level"] * self.excess
            if analysis.fitted is not None and analysis.recipe.method == "aipw":
                fixes.append('pass `method="imputed"`, which is steadier with few events')
            which = f" for the cause {self.causes[first + cause]!r}" if self.causes else ""
            fix = "; or ".join(fixes or ["look for a time at which all the failures lie"])
            raise DataError(
                f"The {self.family.title} likelihood has no maximum{which}: {fault}. {fix[0].upper()}{fix[1:]}."
            ) from None

    def reported(self, estimate: Estimate, n_causes: int) -> tuple[Array, Array, Array]:
        from scipy.linalg import block_diag

        (predictor, column), size = self.arrangement.places, n_causes * len(self.arrangement)
        uncentred = np.eye(len(self.centre) + 1)
        uncentred[0, 1:] = -self.centre / self.scale
        matrices, constants = zip(
            *(each.reported(float(self.unit[0])) for each in self.families[:n_causes]), strict=True
        )
        matrix = block_diag(
            *(each[np.ix_(predictor, predictor)] * uncentred[np.ix_(column, column)] for each in matrices)
        )
        value = matrix @ estimate.value[:size] + np.ravel([each[predictor] * (column == 0) for each in constants])
        scale = np.resize(np.append(1, self.scale)[column], size)
        return value, matrix @ estimate.covariance[:size, :size] @ matrix.T, scale

    def remarks(self, description: Description) -> list[str]:
        lines = [_OF_EXCESS] * self.excess
        for name, knots in zip(self.causes or [""], () if self.knots is None else self.knots, strict=False):
            times = ", ".join(f"{each:.4g}" for each in np.exp(knots) * self.unit)
            lines.append(f"Knots{f' for {name}' * bool(name)}, in log time, are at the times {times}.")
        if self.causes and not description.causes:
            lines.append("The other causes are fitted too, as one, with the same family and terms. They are not shown.")
        return lines


def _events(analysis: Analysis) -> Array:
    """Roughly each row's events of each cause, of shape (causes, rows)."""
    if (possible := analysis.sample.possible) is None:
        return np.atleast_2d(analysis.completed.stable_events)
    return weighted(possible / possible.sum(axis=0).clip(1), analysis.sample.case_weight)
