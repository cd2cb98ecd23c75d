"""What a call says, or refuses, where few of the outcomes are known."""

import numpy as np

from ..core import CENSORED, UNKNOWN, Array, Sample, Variable, segment_index, total
from ..errors import DataError, plural
from ..inference.cov_types import CovarianceOptions
from ..inputs.description import Description
from ..missingness.probabilities import Probabilities, uninformed
from ..missingness.traits import mostly_where, named_variables, traits

_LOW_RHO = 0.05
_MOSTLY = 0.1  # of the largest variance of a guess


def scarce_outcomes(
    sample: Sample, fitted: Probabilities | None, description: Description, cov: CovarianceOptions
) -> list[str]:
    """The warning, if there is cause for one."""
    if fitted is None:
        return []
    if fitted.guess is not None and _guess_matters(sample, fitted):
        return [_guess(sample, fitted.guess > _MOSTLY * fitted.guess.max(), description, cov)]
    if fitted.least_observed >= _LOW_RHO:
        return []
    rows = np.zeros(len(sample), dtype=bool)
    rows[fitted.rows_below(_LOW_RHO)] = True
    rows &= (sample.state == UNKNOWN) & (sample.pooled or ~uninformed(sample)[segment_index(sample.bounds)])
    if not rows.any():
        return []
    return [
        f"The probability of a known outcome is below {_LOW_RHO} for "
        f"{plural(total(rows, sample.weight), 'unknown row')}{mostly_where(_traits(sample, rows, description))}. "
        "The estimate there rests on very few known outcomes."
    ]


def _traits(sample: Sample, rows: Array, description: Description) -> dict[str, str]:
    variables, labels = named_variables(sample, description)
    time = Variable(description.time_name, sample.time)
    return traits([time, *variables], labels, rows, sample.frequency * (sample.state != CENSORED))


def _guess_matters(sample: Sample, fitted: Probabilities) -> bool:
    """Whether it adds about as much variance as all the failures have."""
    added, failures = sample.count(np.asarray(fitted.guessed(sample))), sample.count(sample.state != CENSORED)
    return bool(added.sum() > failures.sum() / 4 if sample.pooled else (added > failures / 4).any())


def _guess(sample: Sample, rows: Array, description: Description, cov: CovarianceOptions) -> str:
    found = _traits(sample, rows, description)
    problem = (
        f"Next to no outcome is known among rows like {plural(total(rows, sample.weight), 'unknown one')}"
        f"{mostly_where(found)}, so those are a guess."
    )
    fix = " To avoid the guess, leave out all such subjects, whatever their outcome." * bool(found)
    if description.time_name in found:
        fix = (
            " To leave out that stretch of time, start the analysis after it with `landmark`; or end it before, with "
            "`tau` or by censoring everyone there."
        )
    if cov.resamples:
        raise DataError(f"{problem} Resampling cannot allow for that, so leave out `cov_type`.{fix}")
    return f"{problem} The standard errors allow for that, and are large.{fix}"
