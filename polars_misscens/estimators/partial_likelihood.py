"""What the regressions that maximise a partial likelihood share, with or without periods and for any causes."""

from collections.abc import Sequence
from typing import Any

from ..core import Array
from ..inference.analysis import Analysis
from .cox.causes import CauseSpecificModel
from .cox.likelihood import CoxFit
from .cox.model import CoxModel
from .cox.penalty import Penalty
from .periods import ByPeriod
from .regression.model import Regression


def _own(model: Regression) -> CoxModel | CauseSpecificModel | None:
    own = model.inner if isinstance(model, ByPeriod) else model
    return own if isinstance(own, CoxModel | CauseSpecificModel) else None


def has_partial_likelihood(model: Regression) -> bool:
    return _own(model) is not None


def penalty_of(model: Regression) -> Penalty | None:
    return None if (own := _own(model)) is None else own.penalty


def cox_fits(model: Regression, analysis: Analysis, start: Array) -> Sequence[CoxFit]:
    """That of each cause."""
    fit: Any = model.fit(analysis, start)
    return getattr(fit, "fit", fit).of_causes  # with periods, that of the pieces


def null_partial_likelihood(model: Regression, analysis: Analysis) -> float:
    """The log-likelihood in which no covariate has an effect, summed over the causes."""
    own, rows = _own(model), analysis.completed
    if not isinstance(own, CauseSpecificModel):
        assert own is not None
        return own.at_zero(rows).log_likelihood
    single = CoxModel(own.centre, own.scale, own.ties)
    return sum(single.at_zero(rows.of_cause(each)).log_likelihood for each in range(len(own.causes)))
