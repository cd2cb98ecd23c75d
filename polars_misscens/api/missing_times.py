"""What a call makes of rows with no time: its refusals, its remark, and its kind of standard error."""

import numpy as np
import polars as pl

from ..core import CENSORED, EVENT, LABEL, OTHER, SILENT, UNKNOWN, Sample, segment_index, segment_sums, total
from ..errors import DataError, plural
from ..inputs.description import Description
from ..inputs.tables.values import label_of
from ..missingness.probabilities import uninformed
from ..missingness.time_table import LARGE_LEVEL, TimeTable, without_like

_HEAVY = 1.1  # a weight beyond which the plug-in formula, which takes π as known, is too rough
_FEW_ROWS = 2  # unless the heavy rows stand in for no more than these


def check_times_are_learnt(sample: Sample, description: Description, *, can_drop: bool) -> None:
    """Refuse a fit, or a level within one, in which the rows with a time cannot stand in for those without."""
    fix = "Fill in their times, " + ('filter them out, or pass `missing="drop"`' if can_drop else "or filter them out")
    if (table := TimeTable.of(sample)).untimeable().all():
        groups = description.groups if len(table.timed) == description.groups.height else pl.DataFrame()
        _refuse(sample, table, groups, description, fix)
    if not sample.pooled:
        return
    factors = [(x.values, description.levels[x.name].to_frame(x.name)) for x in sample.variables if x.is_factor]
    for codes, levels in [(segment_index(sample.bounds), description.strata), *factors]:
        if levels.width and (table := TimeTable.by(sample, codes)).unmatched().max() >= LARGE_LEVEL:
            _refuse(sample, table, levels, description, fix)


def _refuse(sample: Sample, table: TimeTable, levels: pl.DataFrame, description: Description, fix: str) -> None:
    kinds = {CENSORED: "censored row", EVENT: "event", OTHER: "non-event", UNKNOWN: "unknown outcome"}
    counts = table.unmatched()
    level, column = divmod(int(counts.argmax()), counts.shape[1])
    where = f" with {label_of(levels, level)}" if levels.width and level < levels.height else ""
    if sample.label is not None and table.timed[level, column]:
        inside = (table.level == level) & (table.column == column)
        labels = sample.label[without_like(1 * inside, sample.label * inside, table.has_time, sample.weight)]
        where = f" labelled {' or '.join(description.levels[LABEL].gather(np.unique(labels)))}{where}"
    raise DataError(
        f"{sample.time_name!r} is null for {plural(counts.max(), kinds[(column - 1) % 4])}{where}, and no like row has "
        f"a time, so nothing shows when they ended. {fix}."
    )


def weights_are_heavy(sample: Sample) -> bool:
    if sample.timing is None or sample.timing.max() <= _HEAVY:
        return False
    stand_ins = (sample.timing > _HEAVY) * (sample.timing - 1) * sample.frequency
    return bool((segment_sums(stand_ins, sample.fit_bounds) * ~uninformed(sample)).max() > _FEW_ROWS + 1e-6)


def remarks_on_times(sample: Sample) -> list[str]:
    if sample.untimed is None or sample.timing is None:
        return []
    silent = total(sample.untimed == SILENT, sample.weight)
    return [
        f"No time: {plural(total(sample.timing == 0, sample.weight), 'row')}"
        + f", {silent:,.0f} of them with no outcome either" * bool(silent)
        + f". Like rows with a time stand in for them, with weights of at most {sample.timing.max():.3f}."
    ]
