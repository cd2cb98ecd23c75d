"""The strength of evidence, by which models are chosen."""

import numpy as np

from ..core import Array


def log_tail(statistic: Array | float, df: Array | float) -> Array:
    """The log of a χ² test's p-value. Where that would underflow, it still falls as the statistic grows."""
    from scipy.special import chdtrc

    pvalues = np.where(np.greater(df, 0), chdtrc(df, np.maximum(statistic, 0)), 1.0)
    return np.where(pvalues > 1e-250, np.log(pvalues.clip(1e-250)), np.minimum(-575.0, (df - statistic) / 2))


def evidence_of_sums(sums: Array, variance: Array, ridge: float) -> float:
    """The log of the p-value that some independent sums of residuals have mean 0. Small ones count for less."""
    df = max((variance / (variance + ridge)).sum(), 1)  # with next to none, any sum would seem significant
    return float(log_tail((sums**2 / (variance + ridge)).sum(), df))
