"""A regression as a manuscript shows it: a table with plain labels and counts, and its forest plot."""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
import polars as pl

from ..core import Sample
from ..inputs.formula.entries import Entry, held_for
from ..inputs.tallies import Tallies, tally_entries
from .coefficients import _Coefficients
from .plots.canvas import Axes
from .plots.forest import draw_forest
from .tables import table
from .wording import IntoWording, Wording


class _Tabled(_Coefficients):
    _ratio: ClassVar[str | None] = None  # what an exponentiated coefficient is called, if it is a ratio
    _tallies: Tallies | None = None  # counted when they are first needed

    @property
    def _effect(self) -> str:
        return self._ratio or "Difference in hazard"

    def _samples(self) -> Iterator[Sample]:
        pool, sample = self._pool, self._record.rows().sample
        if pool is None or pool.imputed is None:
            return iter([sample])
        completed = pool.imputed.completer(sample, self._context, self._model.centre, self._model.scale)
        return map(completed, range(len(pool.fits)))

    def _tallied(self) -> Tallies:
        """It is empty if the rows were removed before release 0.2."""
        if self._tallies is None:
            model, blocks, levels = self._model, self._covariates.entries, self._record.description.levels
            if self._pool is not None and self._pool.imputed is None:
                each = [fit._tallied() for fit in self._each()]
            else:
                samples = self._samples() if self._record.analysis is not None else ()
                each = [tally_entries(blocks, own, levels, model.centre, model.scale, model.end) for own in samples]
            self._tallies = _rounded_means(each, blocks)
        return self._tallies

    def _settle(self) -> None:
        self._tallied()

    def _table(self, wording: Wording, alpha: float) -> pl.DataFrame:
        blocks = self._covariates.entries
        entries = [entry for block in blocks for entry in block]
        causes, tallies, columns = self._record.description.causes, self._tallied(), self._columns(alpha)
        variable, level = zip(*map(wording.entry, entries), strict=True)
        held = [text for block in blocks for text in [wording.held(held_for(block, blocks))] * len(block)]
        variable = tuple(name + where for name, where in zip(variable, held, strict=True))
        counts = np.array([tallies.get(each.key, [np.nan] * (2 + max(len(causes), 1))) for each in entries]).T
        is_reference, parts = np.array([each.column is None for each in entries]), []
        for index, cause in enumerate(causes or [None]):
            places = np.array([each.column or 0 for each in entries]) + index * len(self._covariates.names)
            own = {"variable": pl.Series(variable), "level": pl.Series(level, dtype=pl.String)}
            own |= table({"n": counts[0], "events": counts[2 + index], "unknown": counts[1]}).cast(pl.Int64).to_dict()
            values = {"estimate": np.where(is_reference, 0.0, columns["estimate"][places])}
            values |= {
                name: np.where(is_reference, np.nan, columns[name][places]) for name in ("lower", "upper", "p_value")
            }
            part = table({**own, **values})
            parts.append(part if cause is None else part.select(pl.lit(cause).alias("cause"), pl.all()))
        whole = pl.concat(parts)
        return whole.with_columns(pl.col("estimate", "lower", "upper").exp()) if self._ratio else whole

    def table(self, labels: IntoWording = None, alpha: float = 0.05) -> pl.DataFrame:
        """For a manuscript: `variable`, `level`, `n`, `events`, `unknown`, `estimate`, `lower`, `upper` and `p_value`.

        The estimates are ratios where the model has them. A reference level comes first, with no effect and no limits.
        Beside an interaction, `variable` says where the others are held, as in "sex (at age = 0)".
        `n` counts subjects, `events` the known events, and `unknown` the unknown outcomes: at that level, or for a
        number in all. They ignore `sampling_weights`, and are rounded means in a pooled result. They are null for a
        contrast that is of no one level, as those of `Sum` are.

        Parameters
        ----------
        labels
            Text in place of names, terms, levels and causes, as in `{"sex": "Sex", "F": "Women"}`. A key such as
            `("stage", 1)` is a level of one variable alone.
        """
        wording, description = Wording(labels), self._record.description
        frame = self._table(wording, alpha)
        if description.causes:
            shown = {name: wording.cause(name, description) for name in description.causes}
            own = {name: text for name, text in shown.items() if text != Wording().cause(name, description)}
            frame = frame.with_columns(pl.col("cause").replace(own))
        wording.check()
        return frame

    def plot(
        self, ax: "Axes | Sequence[Axes] | None" = None, alpha: float = 0.05, *, labels: IntoWording = None
    ) -> "Axes":
        """A forest plot of `table`, with its counts and its estimates in print. It returns the first axes.

        Several causes stand side by side, or on as many axes as you give. On one, they stand one above another.
        """
        wording, description = Wording(labels), self._record.description
        frame = self._table(wording, alpha)
        panels = [(wording.cause(name, description), frame.filter(cause=name)) for name in description.causes]
        wording.check()
        return draw_forest(ax, panels or [("", frame)], self._effect, alpha, ratios=self._ratio is not None)


def _rounded_means(each: Sequence[Tallies], blocks: Sequence[Sequence[Entry]]) -> Mapping[str, tuple[float, ...]]:
    """Rounded so that the levels of a variable still add up."""
    means: dict[str, tuple[float, ...]] = {}
    for block in blocks if each else ():
        if keys := [entry.key for entry in block if all(entry.key in own for own in each)]:
            sums = np.mean([[own[key] for key in keys] for own in each], axis=0).cumsum(axis=0).round()
            means |= dict(zip(keys, map(tuple, np.diff(sums, axis=0, prepend=0).tolist()), strict=True))
    return means
