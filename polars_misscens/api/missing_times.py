"""What a call makes of rows with no time: its refusals, its remark, and its kind of standard error."""

import numpy as np

from ..core import CENSORED, EVENT, OTHER, SILENT, UNKNOWN, Array, Sample, segment_index, segment_sums, total
from ..errors import DataError, plural
from ..inputs.description import Description
from ..inputs.tables.values import label_of
from ..missingness.timing import unmatched, untimeable

_LARGE_LEVEL = 15  # rows with no time. Fewer may by chance have no like row in their level
_HEAVY = 1.1  # a weight beyond which the plug-in formula, which takes π as known, is too rough
_FEW_ROWS = 2  # unless the heavy rows stand in for no more than these

FIX = 'Fill in their times, filter them out, or pass `missing="drop"`.'


def check_times_are_learnt(sample: Sample, description: Description) -> None:
    """Refuse a fit, or a level within one, in which the rows with a time cannot stand in for those without."""
    if (lost := untimeable(sample)).all():
        rows = unmatched(sample)
        arm = sample.arm is not None and not unmatched(sample, 0 * sample.arm)[rows.argmax()]
        _refuse(sample, rows, label_of(description.groups, sample.arm[rows.argmax()]) if arm else "")  # type: ignore[index]
    if len(lost) > 1 or not sample.pooled:
        return
    factors = [
        (each.values, description.levels[each.name].to_frame(each.name)) for each in sample.variables if each.is_factor
    ]
    for codes, levels in [(segment_index(sample.bounds), description.strata), *factors]:
        counts = np.bincount(codes, (rows := unmatched(sample, codes)) * sample.frequency)
        if levels.width and counts.max() >= _LARGE_LEVEL and counts.argmax() < levels.height:
            _refuse(sample, rows & (codes == counts.argmax()), label_of(levels, int(counts.argmax())))


def _refuse(sample: Sample, rows: Array, level: str) -> None:
    kinds = {CENSORED: "censored row", EVENT: "event", OTHER: "non-event", UNKNOWN: "unknown outcome"}
    state = sample.as_recorded().state
    first = int(state[rows.argmax()])
    count, where = total(rows & (state == first), sample.weight), f" with {level}" * bool(level)
    raise DataError(
        f"{sample.time_name!r} is null for {plural(count, kinds[first])}{where}, and no like row has a time, so "
        f"nothing shows when they ended. {FIX}"
    )


def weights_are_heavy(sample: Sample) -> bool:
    if sample.timing is None:
        return False
    stand_ins = (sample.timing > _HEAVY) * (sample.timing - 1) * sample.frequency
    return bool(segment_sums(stand_ins, sample.fit_bounds).max() > _FEW_ROWS + 1e-6)


def remarks_on_times(sample: Sample) -> list[str]:
    if sample.untimed is None or sample.timing is None:
        return []
    silent = total(sample.untimed == SILENT, sample.weight)
    return [
        f"No time: {plural(total(sample.timing == 0, sample.weight), 'row')}"
        + f", {silent:,.0f} of them with no outcome either" * bool(silent)
        + f". Like rows with a time stand in for them, with weights of at most {sample.timing.max():.3g}."
    ]
