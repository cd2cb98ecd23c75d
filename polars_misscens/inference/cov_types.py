"""The one reader of `cov_type`. All other code asks `CovarianceOptions` how a covariance is to be estimated."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

CovType = Literal["plugin", "robust", "jackknife", "bootstrap"]


class Route(Enum):
    PLUGIN = auto()  # the estimator's own formula
    INFLUENCE = auto()  # the sandwich of its influence values
    RESAMPLES = auto()


@dataclass(frozen=True)
class CovarianceOptions:
    """The kind of standard error that was asked for, and how to resample."""

    cov_type: str = "plugin"
    n_resamples: int = 999
    n_jobs: int | None = 1
    progress: bool | None = None
    corrects: bool = True  # for few clusters

    def route(self) -> Route:
        if self.cov_type == "plugin":
            return Route.PLUGIN
        return Route.INFLUENCE if self.cov_type == "robust" else Route.RESAMPLES

    @property
    def resamples(self) -> bool:
        return self.route() is Route.RESAMPLES

    @property
    def leaves_out(self) -> bool:
        """Whether its resamples are the jackknife's."""
        return self.cov_type == "jackknife"
