"""An effect within subgroups."""

import numpy as np
import polars as pl

from ..core import counted, table
from ..fitting.subgroups import COLUMNS, FittedSubgroups
from ..inference.intervals import wald_columns
from .base import Results
from .plots import canvas
from .plots.canvas import Axes
from .plots.forest import draw_forest
from .summaries import Report, Summary, limit_headers
from .wording import IntoWording, Wording


class SubgroupResults(Results[FittedSubgroups]):
    """One effect in everyone, and in each level of some columns.

    Examples
    --------
    >>> df = mc.simulate(600, seed=1).with_columns(old=pl.col("age") > 60)
    >>> mc.subgroups(df, "Surv(X, delta, xi) ~ sex", "sex", by="old").to_polars().columns
    ['variable', 'level', 'n', 'events', 'unknown', 'estimate', 'lower', 'upper', 'p_interaction']
    """

    def to_polars(self, alpha: float = 0.05) -> pl.DataFrame:
        """The table, after a first row for everyone. The estimates are ratios where the model has them.

        Returns
        -------
        DataFrame
            `variable`, `level`, `n`, `events`, `unknown`, `estimate`, `lower`, `upper` and `p_interaction`, which each
            level of a variable repeats. The counts are of subjects, known events and unknown outcomes.
        """
        own = dict(zip(COLUMNS, self._fit.values, strict=True))
        limits = wald_columns("estimate", own["estimate"], own["std_err"], alpha, np.fmin(own["df"], 1e12))
        columns = self._fit.keys.to_dict() | {name: counted(own[name]) for name in ("n", "events", "unknown")}
        frame = table(columns | {name: limits[name] for name in ("estimate", "lower", "upper")})
        frame = frame.hstack(table({"p_interaction": own["p_interaction"]}))
        return frame.with_columns(pl.col("estimate", "lower", "upper").exp()) if self._fit.ratio else frame

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The table, with the counts and the method of the fit to everyone."""
        report, is_first = Report(self._fit.title, self._fitted), pl.col("variable").is_first_distinct()
        frame = self.to_polars(alpha).with_columns(
            pl.when(is_first).then("p_interaction"), pl.col("level").fill_null("")
        )
        headers = {"estimate": (self._fit.ratio or "estimate").lower(), "p_value": "P (inter.)", **limit_headers(alpha)}
        report.add(frame.rename({"p_interaction": "p_value"}), 2, headers=headers)
        report.notes += [f"The effect is {self._fit.effect}. The p-values are for interaction.", *self._fit.notes]
        return report.finish()

    def plot(self, ax: "Axes | None" = None, alpha: float = 0.05, *, labels: IntoWording = None) -> "Axes":
        """Draw the forest plot, with the counts, the estimates and the p-values for interaction in print."""
        wording, frame = Wording(labels), self.to_polars(alpha)
        texts = [wording.subgroup(*each) for each in frame.select("variable", "level").iter_rows()]
        label = f"{self._fit.ratio or 'Effect'} ({wording.reworded(self._fit.effect)})"
        wording.check()
        frame = frame.with_columns(pl.DataFrame(texts, ["variable", "level"], orient="row"))
        ax = draw_forest(ax, [("", frame)], self._fit.ratio or "", alpha, ratios=bool(self._fit.ratio))
        ax.axvline(frame["estimate"][0], color="0.6", linewidth=0.8, linestyle=":")
        ax.set_xlabel(canvas.plain(label), fontsize="small")
        return ax
