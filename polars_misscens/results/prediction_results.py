"""Predictions in the form that statsmodels' users know."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import polars as pl

from ..core import Array

if TYPE_CHECKING:
    import pandas as pd

_ESTIMATES = ("survival", "incidence", "linear_predictor")
_NAMES = {"std_err": "mean_se", "lower": "mean_ci_lower", "upper": "mean_ci_upper"}


class PredictionResults:
    """What `get_prediction` returns. `predicted_mean` holds the predictions, and `se_mean` their standard errors."""

    def __init__(self, table_at: Callable[[float], pl.DataFrame]) -> None:
        self._table_at, self._usual = table_at, table_at(0.05)
        self.predicted_mean, self.se_mean = self.summary_frame().to_numpy().T[:2]

    def summary_frame(self, alpha: float = 0.05) -> "pd.DataFrame":
        """`mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`, by `row`, and by any `cause` and `time`."""
        import pandas as pd

        frame = self._usual if alpha == 0.05 else self._table_at(alpha)
        keys = [name for name in ("row", "cause", "time") if name in frame]
        names = {name: "mean" for name in _ESTIMATES if name in frame} | _NAMES
        columns = {names.get(name, name): frame[name].to_numpy() for name in (*keys, *names)}
        return pd.DataFrame(columns).set_index(keys)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and the upper confidence limits, as two columns."""
        return self.summary_frame(alpha).to_numpy()[:, 2:]
