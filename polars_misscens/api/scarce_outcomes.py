"""What a call says, or refuses, where few of the outcomes are known."""

from dataclasses import replace

import numpy as np

from ..core import CENSORED, UNKNOWN, Array, Sample, Variable, spread, total
from ..errors import DataError, plural
from ..inference.analysis import Analysis
from ..inputs.description import Description
from ..missingness.guesses import guess_variance
from ..missingness.probabilities import Probabilities, uninformed
from ..missingness.traits import mostly_where, named_variables, traits

_LOW_RHO = 0.05
_MOSTLY = 0.1  # of the largest variance of a guess


def scarce_outcomes(analysis: Analysis, description: Description, end: float, *, for_pseudo: bool) -> list[str]:
    """The warning about the outcomes up to `end`, if there is cause for one."""
    if (fitted := analysis.fitted) is None:
        return []
    sample, refusal = analysis.sample, _refusal(analysis, for_pseudo)
    if refusal and analysis.recipe.guesses:
        fitted = replace(fitted, guess=guess_variance(sample.without_imputed(), fitted, realised=True))
    if (rows := _guessed_rows(sample, fitted, end)) is not None:
        problem, fix = _guess(sample, rows, description)
        if refusal:
            raise DataError(f"{problem} {refusal}{fix}")
        if analysis.recipe.method == "ipw":
            return [f"{problem} Inverse probability weights are biased there, so leave out `method`.{fix}"]
        return [f"{problem} The confidence intervals allow for that, and are wide.{fix}"]
    if fitted.least_observed >= _LOW_RHO:
        return []
    rows = np.zeros(len(sample), dtype=bool)
    rows[fitted.rows_below(_LOW_RHO)] = True
    rows &= (sample.state == UNKNOWN) & (sample.time <= end)
    rows &= sample.pooled or ~spread(uninformed(sample), sample.bounds)
    if not rows.any():
        return []
    return [
        f"The probability of a known outcome is below {_LOW_RHO} for "
        f"{plural(total(rows, sample.weight), 'unknown row')}{mostly_where(_traits(sample, rows, description))}. "
        "The estimate there rests on very few known outcomes."
    ]


def _refusal(analysis: Analysis, for_pseudo: bool) -> str | None:
    """Why a guess is refused, where the standard errors rest on the known outcomes alone."""
    if for_pseudo:
        return "A standard error from pseudo-values cannot allow for that, as those of a curve or of `fine_gray` do."
    return "Resampling cannot allow for that, so leave out `cov_type`." if analysis.cov.resamples else None


def _traits(sample: Sample, rows: Array, description: Description) -> dict[str, str]:
    variables, labels = named_variables(sample, description)
    time = Variable(description.time_name, sample.time)
    return traits([time, *variables], labels, rows, sample.frequency * (sample.state != CENSORED))


def _guessed_rows(sample: Sample, fitted: Probabilities, end: float) -> Array | None:
    """Those of any guess that adds about as much variance as all the failures have."""
    if fitted.guess is None:
        return None
    variance = fitted.guessed(sample) * (sample.time <= end)
    added, failures = sample.count(variance), sample.count(sample.state != CENSORED)
    matters = added.sum() > failures.sum() / 4 if sample.pooled else (added > failures / 4).any()
    return variance > _MOSTLY * variance.max() if matters else None


def _guess(sample: Sample, rows: Array, description: Description) -> tuple[str, str]:
    """What is wrong, and what can be done."""
    found = _traits(sample, rows, description)
    problem = (
        f"Next to no outcome is known among rows like {plural(total(rows, sample.weight), 'unknown one')}"
        f"{mostly_where(found)}, so those are a guess."
    )
    if description.time_name in found:
        return problem, (
            " To leave out that stretch of time, start the analysis after it with `landmark`; or end it before, with "
            "`tau` or by censoring everyone there."
        )
    return problem, " To avoid the guess, leave out all such subjects, whatever their outcome." * bool(found)
