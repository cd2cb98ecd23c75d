"""What every summary says about its fit, and how numbers are written in one."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import polars as pl

from ..core import CENSORED, EVENT, OTHER, UNKNOWN, Array
from ..errors import listing, number, plural
from ..fitting.curves import MOST_GROUPS
from ..fitting.model import FittedModel
from ..inference.analysis import Record
from ..inference.intervals import ChiSquare, FTest
from ..inputs.covariates.designs import Covariates
from ..inputs.description import Description
from .wording import Wording, cause_text

if TYPE_CHECKING:
    from .rendering import Summary as Summary
else:
    Summary = Any

Headers = Mapping[str, str] | None  # in place of some columns' own names

_MOST_LABELS = 30


def p_number(p: float | None) -> str:
    return "-" if p is None or p != p else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_text(p: float) -> str:
    return "p" + ("" if p < 0.001 else "=") + p_number(p)


def test_text(test: ChiSquare) -> str:
    p = p_text(test.pvalue)
    if isinstance(test, FTest):
        return f"F = {test.statistic / max(test.df, 1):.2f} on {test.df} and {min(test.df_denom, 1e6):,.0f} df, {p}"
    return f"chi2 = {test.statistic:.2f} on {test.df} df, {p}"


def limit_headers(alpha: float) -> dict[str, str]:
    return {"lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]"}


def strata_notes(strata: pl.DataFrame) -> list[str]:
    return [f"Strata: {strata.height:,}, by {', '.join(strata.columns)}."] if strata.width else []


def reference_notes(covariates: Covariates) -> list[str]:
    wording, parts = Wording(), (part for block in covariates.entries for entry in block[:2] for part in entry.parts)
    levels = [f"{wording.variable(p)}={wording.level(p, p.reference)}" for p in parts if p.reference is not None]
    return [f"Reference levels: {_first_few(list(dict.fromkeys(levels)))}."] if levels else []


def is_net(description: Description) -> bool:
    """Whether failures of other causes are known to be taken for censored."""
    return not description.may_be_alive and bool(description.counts[OTHER])


def net_notes(description: Description, what: str = "Survival") -> list[str]:
    crude = "For the share who really fail of the event, use `cumulative_incidence` or `cause_specific_cox`."
    if description.repeats:  # there is no survival
        return []
    if is_net(description):
        return [f"{what} is net: other causes count as censored, as if they could be removed. {crude}"]
    if sum(meaning == "non-event" and "observed is" not in label for label, meaning, _ in description.readings) > 1:
        return [f"Every non-event counts as censored. If some are other causes, {what.lower()} is net. {crude}"]
    return []


def facts_of(record: Record) -> tuple[list[tuple[str, str]], ...]:
    """The pairs at the head of a summary: the left column, and the right."""
    description = record.description
    counts = description.counts
    eligible, among = counts.sum() - counts[CENSORED], "all rows" if description.may_be_alive else "failures"
    event = cause_text("event", description) if description.names_event else "each cause"
    left = {"Time": description.time_label, "Status": description.status_name, "Event": event}
    left |= {"Method": record.recipe.method, "Covariance": record.cov.cov_type}
    sizes = {
        "No. observations": description.n_subjects,
        "Events" if description.names_event else "Known causes": counts[EVENT],
    }
    if description.may_be_alive:
        sizes["Non-events"] = counts[CENSORED] + counts[OTHER]
    else:
        sizes |= {"Other causes": counts[OTHER]} if description.names_event else {}
        sizes["Censored"] = counts[CENSORED]
    right = {name: number(float(size)) for name, size in (sizes | {"Unknown": counts[UNKNOWN]}).items()}
    right["Share unknown"] = f"{counts[UNKNOWN] / eligible:.1%} of {among}" if eligible else "-"
    left["Dropped rows"] = number(description.n_dropped)
    return tuple([(f"{name}:", value) for name, value in side.items()] for side in (left, right))


def notes_of(record: Record) -> list[str]:
    """The sentences at the foot of a summary."""
    description, notes = record.description, record.notes
    readings = [f"{label} as {meaning} ({count:,.0f})" for label, meaning, count in description.readings]
    lines = [f"Formula: {description.formula}"] if description.formula else []
    lines.append(f"Labels read: {_first_few(readings)}.")
    if description.n_dropped:
        columns = f" in {listing(description.dropped_for)}" if description.dropped_for else ""
        dropped = plural(description.n_dropped, "row")
        lines.append(f"Dropped: {dropped} with a null{columns}. No count here includes them.")
        if description.time_name in description.dropped_for:
            lines[-1] += " A missing time is a missing outcome too, so dropping it can bias the estimates."
    if description.imputed:
        counts = [
            f"{name} in {count:,.0f} ({count / description.n_subjects:.1%})"
            for name, count in description.imputed.items()
        ]
        lines.append(f"Imputed: {_first_few(counts)}.")
    if not description.counts[UNKNOWN]:
        some_dropped = description.n_dropped > 0
        lines.append("Every row that is left has a known status." if some_dropped else "No outcome is unknown.")
    elif description.may_be_alive:
        lines.append("Unknown rows may be alive: nothing says that they failed.")
    else:
        lines.append("Unknown rows failed of an unknown cause: none of them may be alive.")
    for name, models in (
        ("rho, the probability of a known outcome", notes.fits.observed_models),
        ("m, the probability of the event", notes.fits.event_models),
    ):
        several = [f"{model} in {plural(count, 'group')}" for model, count in models.items()]
        lines.append(f"Model for {name}: {'; '.join(several if len(models) > 1 else models) or 'none fitted'}.")
    lines += _findings(notes.fits.findings, sum(notes.fits.event_models.values()))
    adjusted = notes.fits.adjustments
    if notes.fits.event_models:
        lines.append(
            f"Adjusted rows: {adjusted.floors:,.0f} with rho floored at 0.01, {adjusted.clips:,.0f} clipped to [0, 1], "
            f"{adjusted.empty_windows:,.0f} with an empty window."
        )
    if description.n_clusters is not None:
        lines.append(f"Clusters: {description.n_clusters:,}.")
    if (correction := record.correction) is not None:
        df = _range(correction.term_df if len(correction.term_df) else correction.df, ",.1f")
        raised = "" if record.cov.leaves_out else "variances are raised, and "
        lines.append(f"For the number of clusters, {raised}confidence intervals are from t on {df} degrees of freedom.")
    if notes.n_resamples:
        lines.append(f"Resamples: {notes.n_resamples:,}, of which {notes.n_failed_resamples:,} could not be fitted.")
    return [*lines, *record.remarks]


def _range(values: Array, form: str) -> str:
    return " to ".join(dict.fromkeys(format(each, form) for each in (values.min(), values.max())))


def _first_few(items: list[str]) -> str:
    hidden = f", and {len(items) - _MOST_LABELS:,} more" if len(items) > _MOST_LABELS else ""
    return ", ".join(items[:_MOST_LABELS]) + hidden


def _findings(findings: Mapping[tuple[str, str], int], n_fits: int) -> list[str]:
    """What the default models did beyond their additive terms."""
    openings = {
        "unnamed": "Taken up by the default models, as they predict both the outcome and whether it is known",
        "added": "Steps and interactions added to the default models",
        "as codes": "Entered in the default models as factors too, since their numbers appear to be codes",
        "by share": "Entered in the default models by each level's share of known outcomes",
        "shrunk": "Shrunk in the default models, as their levels are small",  # in files of formats 1 to 4
        "left out": "Left out of the default models, as their levels are too small to learn from",
    }
    lines = []
    for kind, opening in openings.items():
        counts = {name: count for (own, name), count in findings.items() if own == kind}
        names = [name + (f" in {plural(count, 'group')}" if n_fits > 1 else "") for name, count in counts.items()]
        lines += [f"{opening}: {_first_few(names)}."] if names else []
    return lines


def text_table(frame: pl.DataFrame, n_keys: int, title: str = "", headers: Headers = None) -> Any:
    """A table of a summary, whose first `n_keys` columns are labels."""
    from .rendering import TextTable

    def cell(name: str, value: Any) -> str:
        if name in ("p_value", "p_zero", "p_constant"):
            return p_number(value)
        return f"{value:.3f}" if name == "z" and value is not None else number(value)

    names = {"std_err": "std err", "p_value": "P>|z|", **(headers or {})}
    keys, values = frame.columns[:n_keys], frame.columns[n_keys:]
    rows = [[*map(str, row[:n_keys]), *map(cell, values, row[n_keys:])] for row in frame.iter_rows()]
    shown = [*keys, *(names.get(name, name.replace("_", " ")) for name in values)]
    return TextTable(rows, shown, "l" * n_keys + "r" * len(values), title)


class Report:
    """A summary that is being put together, table by table."""

    def __init__(self, title: str, model: FittedModel[Any]) -> None:
        from . import rendering

        self._rendering, pairs = rendering, zip_longest(*facts_of(model.record), fillvalue=("", ""))
        rows = [[*left, "  " + right[0], right[1]] for left, right in pairs]
        self.tables = [rendering.TextTable(rows, None, "lrlr", title)]
        self.notes = model.remarks
        self.record = model.record

    def add(self, frame: pl.DataFrame, n_keys: int, title: str = "", headers: Headers = None) -> None:
        if frame.height:
            self.tables.append(text_table(frame, n_keys, title, headers))

    def add_by_group(
        self, frame: pl.DataFrame, groups: pl.DataFrame, title: str = "", headers: Headers = None, n_keys: int = 0
    ) -> None:
        """Add a table with equally many rows for each group, as far as `MOST_GROUPS`."""
        note = f"The first {MOST_GROUPS} of {groups.height:,} groups are shown. The result's tables hold them all."
        if groups.height > MOST_GROUPS:
            frame = frame.head(frame.height // groups.height * MOST_GROUPS)
            self.notes += [] if note in self.notes else [note]
        self.add(frame, groups.width + n_keys, title, headers)

    def finish(self) -> "Summary":
        return self._rendering.Summary(self.tables, [*self.notes, *notes_of(self.record)])
