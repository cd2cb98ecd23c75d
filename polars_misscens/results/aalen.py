"""Aalen's model: cumulative effects over time."""

from typing import Any

import numpy as np
import polars as pl

from ..core import Array, whole
from ..errors import check_choice, plural
from ..estimators.aalen.effects import Effects
from ..estimators.aalen.fit import AalenModel
from ..estimators.removal import Removal
from ..inference.analysis import Analysis, Record
from ..inference.intervals import normal_critical
from ..inputs.covariates import Covariates
from ..inputs.values import query_time
from .plots.canvas import Axes
from .plots.effects import draw_cumulative
from .sensitivity import IntoOdds, _Shiftable
from .summaries import Report, Summary, limit_headers, reference_notes, round_times
from .tables import IntoTimes, check_cells, crossed, query_range, sorted_times, table
from .wording import IntoWording, Wording, coefficient_texts


class AalenResults(_Shiftable):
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

    def __init__(self, record: Record, model: AalenModel, covariates: Covariates) -> None:
        self._record, self._model, self._covariates = record, model, covariates
        self._effects = Effects.of(model, record.rows())

    @property
    def _terms(self) -> tuple[str, ...]:
        return "Intercept", *self._covariates.names

    def _table(self, time: Array, value: Array, variance: Array, alpha: float) -> pl.DataFrame:
        (term, time), value, std_err = crossed(len(value), time), value.ravel(), np.sqrt(variance.ravel())
        reach = normal_critical(alpha) * std_err
        columns = {"time": time, "estimate": value, "std_err": std_err, "lower": value - reach, "upper": value + reach}
        return table({"term": pl.Series(self._terms).gather(term), **columns})

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """Each term at each time at which an event occurs, or may have."""
        effects = self._effects
        listed = effects.mass > 0 if self._record.is_coarse else slice(None)  # the points of the grid
        return self._table(effects.time[listed], effects.value[:, listed], effects.variance[:, listed], alpha)

    def at(self, times: IntoTimes, alpha: float = 0.05) -> pl.DataFrame:
        """Each term at some times. It is null past the time at which the fit stops."""
        asked, knots = sorted_times(times), np.append(self._effects.time, self._effects.end)
        check_cells(len(self._terms), len(asked))
        own = self._snapped(asked, np.zeros(len(asked), dtype=np.intp), knots, whole(len(knots)))
        return self._table(asked, *self._effects.at(own), alpha)

    def band(self, start: float | None = None, stop: float | None = None, alpha: float = 0.05) -> pl.DataFrame:
        """For each term, limits that hold at all times at once, by default over the middle 80% of events.

        They reach further on the side to which the estimate is skewed, as it is for a rare level.
        """
        normal_critical(alpha)
        effects, ends, parts = self._effects, query_range(start, stop, self._record.description.tolerance), []
        for term, name in enumerate(self._terms):
            places, lower, upper = effects.band(term, *ends, alpha, self._record.recipe.seed)
            columns = {
                "time": effects.time[places],
                "estimate": effects.value[term, places],
                "lower": lower,
                "upper": upper,
            }
            parts.append(table(columns).select(pl.lit(name).alias("term"), pl.all()))
        return pl.concat(parts)

    def test(self) -> pl.DataFrame:
        """For each term, the p-values of no effect at any time, `p_zero`, and of a constant effect, `p_constant`.

        A small `p_constant` speaks against `additive_hazards`, other than for the `Intercept`. Both come from 10,000
        seeded draws, and so are never below 0.0001.
        """
        p_zero, p_constant = self._effects.p_values
        return table({"term": pl.Series(self._terms), "p_zero": p_zero, "p_constant": p_constant})

    def _coarsen(self, removal: Removal) -> None:
        self._effects = removal.effects(self._effects)

    def _refit(self, analysis: Analysis) -> dict[str, Any]:
        return {"_effects": Effects.of(self._model, analysis)}

    def sensitivity(
        self, odds: IntoOdds, at: IntoTimes, where: pl.Expr | None = None, alpha: float = 0.05
    ) -> pl.DataFrame:
        """The table of `at` for each `unknown_odds` in `odds`, given to the rows of `where` or to all."""
        times = sorted_times(at, "at")
        return self._sensitivity(odds, where, lambda each: each.at(times, alpha), pl.DataFrame({"term": self._terms}))

    def tipping_point(self, term: str, where: pl.Expr, at: float, alpha: float = 0.05) -> float | None:
        """The `unknown_odds` nearest 1, for the rows of `where`, at which a limit at a time crosses 0; or None."""
        check_choice("term", term, self._terms)
        time = query_time(at, "at")

        def read(result: "AalenResults") -> Array:
            return result.at(time).filter(term=term).select(pl.col("estimate") / pl.col("std_err")).to_numpy()[0]

        return self._tipping_point(where, alpha, read)

    def _range(self) -> list[str]:
        """Where the fit stops, and why."""
        effects, (skipped, later) = self._effects, self._effects.n_unused
        why = (
            "at tau" if effects.end == self._model.tau else "after which too few are at risk to tell the effects apart"
        )
        lines = [f"The fit stops at {effects.end:g}, {why}."]
        if later:
            lines[0] += f" That leaves out {plural(later, 'later event')}, known or possible."
        if skipped:
            lines.append(
                f"Before that, the design lacks full rank at {plural(skipped, 'event')}, known or possible, and the "
                f"effects take no step there. It first has full rank at {effects.start:g}."
            )
        return lines

    def summary(self, at: IntoTimes | None = None, alpha: float = 0.05) -> "Summary":
        """The tests, and the cumulative effects at some times, by default near the events' quartiles."""
        report, effects = Report("Aalen's additive model", self._record), self._effects
        headers = {"p_zero": "P, no effect", "p_constant": "P, constant effect"}
        report.add(self.test().rename({"term": ""}), 1, headers=headers)
        values = self.at(round_times(effects.time, effects.mass) if at is None else at, alpha).rename({"term": ""})
        report.add(values, 1, "Cumulative effects", limit_headers(alpha))
        unit = f"events per unit of {self._record.description.time_label}"
        report.notes += [f"The slope of a cumulative effect is a difference in hazard: {unit}.", *self._range()]
        report.notes += reference_notes(self._covariates)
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
        """Plot the cumulative effects, each in its own panel, and return the first panel's axes.

        `terms` chooses some. Given `ax`, they all go there. `band` shades the simultaneous band in place of the
        pointwise limits. `labels` is as for a regression's `table`.
        """
        wanted = list(self._terms if terms is None else dict.fromkeys([terms] if isinstance(terms, str) else terms))
        for name in wanted or [""]:
            check_choice("terms", name, self._terms)
        whole = self.to_polars(alpha)
        shaded = self.band(alpha=alpha) if band else whole
        wording = Wording(labels)
        texts = dict(zip(self._terms, ["Baseline", *coefficient_texts(self._covariates, wording)], strict=True))
        curves = [(texts[name], whole.filter(term=name), shaded.filter(term=name)) for name in wanted]
        time_label = wording.time(self._record.description)
        wording.check()
        return draw_cumulative(ax, curves, time_label)
