"""statsmodels' tests of linear hypotheses, printed as our summaries are. Importing this module imports statsmodels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from statsmodels.stats import contrast

from .summaries import limit_headers, text_table


class ContrastResults(contrast.ContrastResults):  # type: ignore[misc]
    """statsmodels prints three decimals, and so a small p-value or standard error as 0.000."""

    def summary(self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None) -> Any:
        names, statistic = (
            ("coef", "std_err", "z", "p_value", "lower", "upper"),
            "t" if self.distribution == "t" else "z",
        )
        values = map(np.ravel, (self.effect, self.sd, self.statistic, self.pvalue, *self.conf_int(alpha).T))
        frame = pl.DataFrame(
            {"": list(self.c_names if xname is None else xname), **dict(zip(names, values, strict=True))}
        )
        headers = {"z": statistic, "p_value": f"P>|{statistic}|", **limit_headers(alpha)}
        table = text_table(frame, 1, "Test for Constraints" if title is None else title, headers)
        table.widen(max(table.width, 78))
        return table
