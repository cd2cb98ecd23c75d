"""The class of result that each regression has."""

from ..estimators.additive import AdditiveModel
from ..estimators.cox.causes import CauseSpecificModel
from ..estimators.cox.model import CoxModel
from ..estimators.fine_gray.model import FineGrayModel
from ..estimators.regression.model import Regression
from .base import Results
from .competing import CauseSpecificResults, FineGrayResults
from .hazards import AdditiveHazardsResults, CoxResults

_RESULTS: dict[type[Regression], type[Results]] = {
    AdditiveModel: AdditiveHazardsResults,
    CoxModel: CoxResults,
    CauseSpecificModel: CauseSpecificResults,
    FineGrayModel: FineGrayResults,
}


def result_of(model: Regression) -> type[Results]:
    return _RESULTS[type(model)]
