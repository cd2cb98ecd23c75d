"""Additive effects that vary with time."""

from typing import Any, Unpack

from ..core import fatal_gaps
from ..errors import DataError, warn
from ..estimators.aalen.effects import Effects
from ..estimators.aalen.fit import AalenModel
from ..estimators.regression.model import standardise
from ..fitting.others import FittedAalen
from ..inputs.tables.table import Table
from ..results.aalen import AalenResults
from .call import Call
from .options import Method, Options
from .regressions import read_tau, widened
from .signature import entry_point

_MOST_TERMS = 100
_MOST_CELLS = 25 * 10**7  # of terms by terms by rows


@entry_point
def aalen(
    data: Any,
    formula: str,
    *,
    tau: float | None = None,
    landmark: float | None = None,
    method: Method = "aipw",
    **options: Unpack[Options],
) -> AalenResults:
    """Fit λ(t | z) = b₀(t) + b(t)ᵀz, with unknown outcomes missing at random.

    This is Aalen's (1989) model, and the estimates are the integrals B(t) of the effects. Its `test` of a constant
    effect is the check of `additive_hazards`. With nothing missing the estimates and standard errors are R's
    `timereg::aalen`.

    Parameters
    ----------
    tau
        The end of the follow-up that is used. By default, the last time at which those at risk are varied enough to
        tell the effects apart. The summary gives it.

    References
    ----------
    Aalen, O. O. (1989). A linear regression model for the analysis of life times. Statistics in Medicine 8, 907–925.

    Examples
    --------
    >>> fit = mc.simulate(500, seed=1).misscens.aalen("Surv(X, delta, xi) ~ sex + age")
    >>> fit.at([1, 2]).columns
    ['term', 'time', 'estimate', 'std_err', 'lower', 'upper']
    """
    end = read_tau(tau)
    call = Call.read(
        Table(data), {"formula": formula, "method": method, "landmark": landmark, **options}, "regression", "design"
    )
    if call.request.strata:
        raise ValueError("`aalen` takes no `strata(x)`. Write `C(x)`, which gives each level its own baseline.")
    dataset = call.load()
    size, n = len(dataset.sample.z) + 1, len(dataset.sample)
    if size > _MOST_TERMS or (size**2 + 50) * n > _MOST_CELLS:
        raise DataError(
            f"{size:,} terms are too many for {n:,} rows: `aalen` takes {_MOST_TERMS} at most, and (terms² + 50) × "
            f"rows up to {_MOST_CELLS:,}. Use fewer, or `additive_hazards`."
        )
    assert dataset.covariates is not None
    model = AalenModel(
        *standardise(dataset.sample), widened(min(end, float(fatal_gaps(dataset.sample)[0][0])), dataset)
    )
    effects = Effects.of(model, (record := call.fit_unknowns(dataset, end=model.tau)).rows())
    fitted = FittedAalen(record=record, model=model, covariates=dataset.covariates, effects=effects)
    if effects.n_unused[0] or effects.n_unused[1] > max(0.05 * effects.mass.sum(), 2 * size):
        warn(" ".join(fitted.extent()) + " The usual cause is a rare level, or few at risk early on.")
    return AalenResults(fitted)
