"""Aalen's model: cumulative effects over time."""

import numpy as np
import polars as pl

from ..core import Array, check_cells, crossed, round_times, table, whole
from ..core.arrays import taken
from ..errors import check_choice
from ..fitting.others import FittedAalen
from ..inference.intervals import critical_values, normal_critical
from ..inputs.tables.values import query_time
from .base import IntoOdds, Results
from .plots.canvas import Axes
from .plots.effects import draw_cumulative
from .summaries import Report, Summary, limit_headers, reference_notes
from .tables import IntoTimes, query_range, sorted_times
from .wording import IntoWording, Wording, coefficient_texts


class AalenResults(Results[FittedAalen]):
    """The cumulative effects B(t) of Aalen's model. The slope of each is a difference in hazard at that time.

    Tables are by `term`, in the design's order after the baseline `Intercept`, and then by `time`.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.aalen("Surv(X, delta, xi) ~ sex + age", tau=6)
    >>> fit.at(2)["term"].to_list()
    ['Intercept', 'sex[T.M]', 'age']
    >>> fit.test().columns
    ['term', 'p_zero', 'p_constant']
    """

    @property
    def _terms(self) -> tuple[str, ...]:
        return "Intercept", *self._fit.covariates.names

    @property
    def _df(self) -> Array | None:
        """The degrees of freedom of each effect, if the clusters are few."""
        return None if (correction := self._record.correction) is None else correction.with_intercept

    def _table(self, time: Array, value: Array, variance: Array, alpha: float) -> pl.DataFrame:
        (term, time), value, std_err = crossed(len(value), time), value.ravel(), np.sqrt(variance.ravel())
        reach = critical_values(alpha, taken(self._df, term)) * std_err
        columns = {"time": time, "estimate": value, "std_err": std_err, "lower": value - reach, "upper": value + reach}
        return table({"term": pl.Series(self._terms).gather(term), **columns})

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each cumulative effect at each time at which an event occurs, or may have.

        Returns
        -------
        DataFrame
            `term`, `time`, `estimate`, `std_err`, `lower` and `upper`.
        """
        effects = self._fit.effects
        listed = effects.mass > 0 if self._record.is_coarse else slice(None)  # the points of the grid
        return self._table(effects.time[listed], effects.value[:, listed], effects.variance[:, listed], alpha)

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """Each cumulative effect at some times. It is null past the time at which the fit stops.

        Returns
        -------
        DataFrame
            `term`, `time`, `estimate`, `std_err`, `lower` and `upper`.
        """
        asked, knots = sorted_times(times), np.append(self._fit.effects.time, self._fit.effects.end)
        check_cells(len(self._terms), len(asked))
        own = self._fit.snapped(asked, np.zeros(len(asked), dtype=np.intp), knots, whole(len(knots)))
        return self._table(asked, *self._fit.effects.at(own), alpha)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """A simultaneous confidence band for each term: one that holds at all its times at once.

        It reaches further on the side to which the estimate is skewed, as it is for a rare level.

        Returns
        -------
        DataFrame
            `term`, `time`, `estimate`, `lower` and `upper`.
        """
        normal_critical(alpha)
        effects, ends, parts = self._fit.effects, query_range(start, stop, self._record.description.tolerance), []
        for term, name in enumerate(self._terms):
            places, lower, upper = effects.band(
                term, *ends, alpha, self._record.recipe.seed, None if self._df is None else self._df[term]
            )
            time, value = effects.time[places], effects.value[term, places]
            columns = {"time": time, "estimate": value, "lower": lower, "upper": upper}
            parts.append(table(columns).select(pl.lit(name).alias("term"), pl.all()))
        return pl.concat(parts)

    def test(self) -> pl.DataFrame:
        """For each term, test that it has no effect at any time, and that its effect is constant.

        A small `p_constant` speaks against `additive_hazards`, other than for the `Intercept`.

        Returns
        -------
        DataFrame
            `term`, `p_zero` and `p_constant`. Both come from 10,000 seeded draws, and so are never below 0.0001.
        """
        p_zero, p_constant = self._fit.effects.p_values
        return table({"term": pl.Series(self._terms), "p_zero": p_zero, "p_constant": p_constant})

    def sensitivity(
        self, odds: IntoOdds, at: IntoTimes, where: pl.Expr | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """The cumulative effects under departures from missing at random.

        Returns
        -------
        DataFrame
            The table of `at` for each `unknown_odds`.
        """
        times = sorted_times(at, "at")
        return self._sensitivity(odds, where, lambda each: each.at(times, alpha), pl.DataFrame({"term": self._terms}))

    def tipping_point(self, term: str, where: pl.Expr, at: float, alpha: float = 0.05) -> float | None:
        """The `unknown_odds` nearest 1 at which a confidence limit of a term's effect at one time crosses 0."""
        check_choice("term", term, self._terms)
        time = query_time(at, "at")

        def read(result: "AalenResults") -> Array:
            estimate, upper = result.at(time, alpha).filter(term=term)["estimate", "upper"]
            return (normal_critical(alpha) * estimate / (upper - estimate)).to_numpy()

        return self._tipping_point(where, alpha, read)

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The tests, and the cumulative effects at some times, by default near the events' quartiles."""
        report, effects = Report("Aalen's additive model", self._fitted), self._fit.effects
        headers = {"p_zero": "P, no effect", "p_constant": "P, constant effect"}
        report.add(self.test().rename({"term": ""}), 1, headers=headers)
        values = self.at(round_times(effects.time, effects.mass) if at is None else at, alpha).rename({"term": ""})
        report.add(values, 1, "Cumulative effects", limit_headers(alpha))
        unit = f"events per unit of {self._record.description.time_label}"
        report.notes += [f"The slope of a cumulative effect is a difference in hazard: {unit}.", *self._fit.extent()]
        report.notes += reference_notes(self._fit.covariates)
        return report.finish()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        terms: str | list[str] | None = None,
        band: bool = False,
        alpha: float = 0.05,
        labels: IntoWording = None,
    ) -> "Axes":
        """Plot the cumulative effects, each in its own panel, or all on `ax` if that is given.

        Parameters
        ----------
        terms
            One term to draw, or a list of them. By default all.
        """
        wanted = list(self._terms if terms is None else dict.fromkeys([terms] if isinstance(terms, str) else terms))
        for name in wanted or [""]:
            check_choice("terms", name, self._terms)
        whole = self.to_polars(alpha)
        shaded = self.band(alpha=alpha) if band else whole
        wording = Wording(labels)
        texts = dict(zip(self._terms, ["Baseline", *coefficient_texts(self._fit.covariates, wording)], strict=True))
        curves = [(texts[name], whole.filter(term=name), shaded.filter(term=name)) for name in wanted]
        time_label = wording.time(self._record.description)
        wording.check()
        notes = ["The band covers the middle 80% of the events, since it is unreliable where they are few."] * band
        return draw_cumulative(ax, curves, time_label, " ".join([*notes, self._fit.extent()[0]]))
