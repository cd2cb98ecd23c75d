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
