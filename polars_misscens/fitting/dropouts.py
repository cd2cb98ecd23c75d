"""Fit a model under the `lost_hazard` of its rows."""

from dataclasses import replace
from typing import TypeVar

from ..estimators.dropouts.hazards import Ways
from ..estimators.dropouts.spreading import check_spreadable, spread_dropouts
from ..estimators.fine_gray.model import FineGrayModel
from ..inference.analysis import Analysis
from .model import FittedModel, Pooled, Single

S = TypeVar("S", bound=Single)


def _differs(analysis: Analysis) -> bool:
    return analysis.sample.lost_hazard is not None and bool((analysis.sample.lost_hazard != 1).any())


def refitted(fit: S, recorded: Analysis, cause: int = 0) -> S:
    """The same estimator on some rows as they were recorded, whose dropouts are spread if their hazard differs."""
    analysis, description = recorded, fit.record.description
    if _differs(recorded):
        check_spreadable(recorded, repeats=description.repeats)
        if description.may_be_alive:  # the dropouts have counted for ρ and m, as non-events
            analysis = Analysis.fit(recorded.sample.with_lost_censored(), recorded.recipe, recorded.cov)
        model, start = fit.regression or (None, None)
        ways = Ways(analysis, None if isinstance(model, FineGrayModel) else model, start, description.may_be_alive)
        analysis = spread_dropouts(ways, cause)
    own = {} if analysis is recorded else {"places": None}
    record = replace(fit.record, cov=analysis.cov, recorded=None if analysis is recorded else recorded, **own)  # type: ignore[arg-type]
    return replace(fit, record=record).fitted_to(analysis)


def with_dropouts(model: FittedModel[S]) -> FittedModel[S]:
    """A new fit, made again under its own `lost_hazard` unless that is 1."""
    if not _differs(rows := model.record.rows()):
        return model
    if not model.record.description.names_event:
        raise ValueError(
            "`lost_hazard` multiplies the hazard of one event, and this fit has every cause. Name an `event`; or fit "
            'without it, and call `sensitivity(..., cause=..., of="lost")` on the result.'
        )
    assert rows.sample.lost is not None and rows.sample.lost_hazard is not None
    factors = rows.sample.lost_hazard[rows.sample.lost]
    times = " to ".join(dict.fromkeys(f"{each:g}" for each in (factors.min(), factors.max())))
    remark = (
        f"Dropouts have {times} times the hazard of the event of like subjects who stayed. The numbers at risk and of "
        "events in a curve include their expected share."
    )
    remarks = (*model.record.remarks, remark)
    fits = [refitted(replace(x, record=replace(x.record, remarks=remarks)), x.record.rows()) for x in model]
    return fits[0] if len(fits) == 1 else Pooled(record=fits[0].record, context=model.context, fits=tuple(fits))
