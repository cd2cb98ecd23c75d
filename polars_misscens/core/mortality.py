"""The mortality of the general population, along each subject's path through age and calendar time.

A subject's `standing` is three numbers: its age and its decimal year at time 0, and its level of the life table.
"""

from dataclasses import dataclass

import numpy as np

from .arrays import Array

MONTHS = 12
_JUST_PAST = 1e-9  # of a year, so that rounding leaves nobody on the wrong side of a birthday


@dataclass(frozen=True)
class Mortality:
    rates: Array  # deaths per person-year, by level, year of age and calendar year. The outermost are carried on
    first_age: int
    first_year: int
    per_year: float  # units of the data's time

    def _yearly(self, standing: Array, years: Array) -> Array:
        age, year, level = standing
        _, n_ages, n_years = self.rates.shape
        ages = (age + (_JUST_PAST - self.first_age) + years).clip(0, n_ages - 1).astype(np.intp)
        dates = (year + (_JUST_PAST - self.first_year) + years).clip(0, n_years - 1).astype(np.intp)
        return self.rates.take((level.astype(np.intp) * n_ages + ages) * n_years + dates)

    def hazard(self, standing: Array, time: Array) -> Array:
        """Each subject's expected hazard at its own time, in the data's unit."""
        return self._yearly(standing, time / self.per_year) / self.per_year

    def by_month(self, standing: Array, n_months: int) -> Array:
        """The expected cumulative hazard at time 0 and at the end of each month, of shape (subjects, months + 1).

        A birthday and a new year cut each year of follow-up into the same three parts, each of which has one rate.
        """
        n, years = standing.shape[1], np.arange(-(-n_months // MONTHS))
        cuts = np.sort([np.zeros(n), 1 - standing[0] % 1, 1 - standing[1] % 1, np.ones(n)], axis=0).T
        start, width = cuts[:, :-1, None], np.diff(cuts)[..., None]
        exposure = np.diff((np.arange(MONTHS + 1) / MONTHS - start).clip(0, width))
        rates = self._yearly(standing[..., None, None], (start + width / 2).swapaxes(1, 2) + years[:, None])
        out = np.zeros((n, n_months + 1))
        np.cumsum((rates @ exposure).reshape(n, -1)[:, :n_months], axis=1, out=out[:, 1:])
        return out
