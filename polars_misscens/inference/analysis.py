"""A sample with its fitted ρ and m, ready for any estimator."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Array, segment_sums, segments
from ..core.sample import UNKNOWN, Completed, Sample
from ..missingness.completion import complete
from ..missingness.linearisation import Linearised, efficient_rows, linearise
from ..missingness.plan import Plan, Recipe
from ..missingness.probabilities import FitNotes, Probabilities, fit_probabilities
from ..missingness.sieve import Sieve, sieve

COV_TYPES = ("plugin", "robust", "jackknife", "bootstrap")


@dataclass(frozen=True)
class Settings:
    recipe: Recipe
    cov_type: str = "plugin"
    n_resamples: int = 999
    n_jobs: int | None = 1
    progress: bool | None = None

    @property
    def resamples(self) -> bool:
        return self.cov_type in ("jackknife", "bootstrap")


@dataclass
class Notes:
    """What happened along the way, for the summary and for warnings."""

    fits: FitNotes = field(default_factory=FitNotes)
    n_resamples: int = 0
    n_failed_resamples: int = 0


@dataclass(frozen=True)
class Analysis:
    sample: Sample
    settings: Settings
    fitted: Probabilities | None
    notes: Notes
    plan: Plan | None = None  # set in a resample, which keeps the models that the whole sample chose

    @classmethod
    def fit(cls, sample: Sample, settings: Settings, plan: Plan | None = None) -> "Analysis":
        notes = Notes()
        return cls(sample, settings, fit_probabilities(sample, settings.recipe, notes.fits, plan), notes, plan)

    def sieve(self) -> Sieve | None:
        if self.settings.recipe.method != "sieve" or self.fitted is None:
            return None
        return sieve(self.sample, self.fitted, self.settings.recipe, self.plan)

    def complete(self) -> Completed:
        sieved = self.sieve()
        return complete(self.sample, self.fitted, self.settings.recipe.method) if sieved is None else sieved.completed

    def efficient(self) -> Completed:
        """The rows whose classical influence values are an efficient method's."""
        return efficient_rows(self.sample, self.fitted, self.settings.recipe)

    def linearise(self) -> Linearised:
        linearised, sieved = linearise(self.sample, self.fitted, self.settings.recipe), self.sieve()
        return linearised if sieved is None else Linearised(sieved.padded(linearised.rows))

    def fractional(self) -> Array:
        """Which fits may hold less than a whole event. The others keep the classical limits."""
        sample, recipe = self.sample, self.settings.recipe
        undecided = (sample.state == UNKNOWN) & (sample.odds > 0) & (sample.odds < np.inf)
        unknown = segment_sums(undecided, sample.fit_bounds) > 0
        return (unknown | (recipe.method == "smoothed")) & (self.fitted is not None and recipe.rules > 1)

    def fits(self) -> list[Sample]:
        """The parts of the sample that are fitted apart."""
        return (
            [self.sample] if self.sample.pooled else [self.sample.take(rows) for rows in segments(self.sample.bounds)]
        )

    def with_odds(self, odds: float, where: Array | None) -> "Analysis":
        """The same ρ and m under another departure from missing at random, for all rows or some."""
        sample = replace(self.sample, odds=odds if where is None else np.where(where, odds, self.sample.odds))
        return replace(self, sample=sample, notes=Notes(self.notes.fits))
