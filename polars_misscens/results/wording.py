"""The words for variables, levels, groups and causes, with the user's `labels` in place of the data's own."""

import ast
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ..errors import listing
from ..inputs.covariates.designs import Covariates
from ..inputs.description import Description
from ..inputs.formula.entries import Entry, Part
from ..inputs.outcome.causes import spelling
from ..inputs.outcome.labels import key_of
from ..inputs.outcome.states import DEATH
from ..inputs.tables.conversion import as_decimals
from ..inputs.tables.texts import factor_text

IntoWording = Mapping[Any, str] | None
IntoCurveLabels = IntoWording | str | Sequence[str]


def _text(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _key(name: Any) -> Any:
    return tuple(map(_key, name)) if isinstance(name, tuple) else _text(name)


class Wording:
    """The labels that a user gave.

    One dict can serve all of a study's figures, so it may hold names that a result lacks.
    """

    def __init__(self, labels: IntoWording = None) -> None:
        if labels is not None and not (
            isinstance(labels, Mapping) and all(isinstance(x, str) for x in labels.values())
        ):
            raise TypeError('`labels` takes a dict from names or levels to text, as `{"sex": "Sex", "F": "Women"}` is.')
        self._given = {_key(name): text for name, text in (labels or {}).items()}
        self._unspaced = {name.replace(" ", ""): name for name in self._given if isinstance(name, str)}
        self._asked: dict[Any, None] = {}

    def check(self) -> None:
        """Refuse labels of which none was used. Call it once every name has been looked up."""
        if self._given and self._given.keys().isdisjoint(self._asked):
            names = listing(name for name in self._asked if isinstance(name, str))
            raise ValueError(
                f"`labels` renames nothing here. It has {listing(self._given)}, and the names are {names}."
            )

    def _find(self, *names: Any) -> str | None:
        keys = list(map(_key, names))
        self._asked |= dict.fromkeys(keys)
        return next((self._given[key] for key in keys if key in self._given), None)

    def name(self, name: str) -> str:
        return name if (found := self._find(name)) is None else found

    def _spellings(self, code: str) -> list[str]:
        """The ways in which a user may have written a term, since patsy puts its own spaces in it."""
        return [self._unspaced.get(each.replace(" ", ""), each) for each in (code, factor_text(code))]

    def variable(self, part: Part) -> str:
        code = part.factor.code
        return factor_text(code, self.name) if (found := self._find(*self._spellings(code))) is None else found

    def level(self, part: Part, level: int | None) -> str:
        if level is None or part.factor.levels is None:
            return part.suffix
        value = part.factor.levels[level]
        found = self._find(*((name, value) for name in self._spellings(part.factor.code)), value)
        return _text(value) if found is None else found

    def entry(self, entry: Entry) -> tuple[str, str | None]:
        """The variable and the level of a row of a table."""
        levels = (self.level(part, part.level) for part in entry.parts)
        return " × ".join(map(self.variable, entry.parts)), " × ".join(filter(None, levels)) or None

    def held(self, parts: Sequence[Part]) -> str:
        """Where the factors that an effect interacts with are held, such as " (at age = 0)"."""
        texts = []
        for part in parts:
            name, code = self.variable(part), part.factor.code
            if part.reference is not None:
                texts.append(f"at {name} = {self.level(part, part.reference)}")
            elif part.factor.levels is not None:
                texts.append(f"averaged over {name}")
            elif code.startswith(("center(", "standardize(", "scale(")) and "center=False" not in code:
                texts.append(f"at mean {name.removesuffix(', per SD')}")
            else:
                texts.append(f"at {name} = 0" if not part.suffix else f"where each term of {name} is 0")
        return f" ({'; '.join(texts)})" if texts else ""

    def value(self, column: str, value: Any) -> str:
        return _text(value) if (found := self._find((column, value), value)) is None else found

    def subgroup(self, variable: str, level: str | None) -> tuple[str, str | None]:
        return self.name(variable), None if level is None else self.value(variable, level)

    def period(self, span: tuple[float, float] | None, description: Description) -> str:
        """What follows a variable's name in one of its periods, such as ", months 0 to 12"."""
        if span is None:
            return ""
        return f", {self.time(description)} " + (
            f"{span[0]:g} to {span[1]:g}" if span[1] < math.inf else f"after {span[0]:g}"
        )

    def coefficient(self, entry: Entry) -> str:
        """A coefficient's label in one piece, such as "sex: M vs F"."""
        texts = []
        for part in entry.parts:
            against = "" if part.reference is None else f" vs {self.level(part, part.reference)}"
            texts.append(": ".join(filter(None, (self.variable(part), self.level(part, part.level) + against))))
        return " × ".join(texts)

    def reworded(self, coefficient: str) -> str:
        """The same, from the text of a coefficient that was written without labels."""
        if (found := self._find(coefficient)) is not None:
            return found
        if (parts := re.fullmatch("(.+?): (.+) vs (.+)", coefficient)) is None:
            return coefficient
        return f"{self.name(parts[1])}: {self.value(parts[1], parts[2])} vs {self.value(parts[1], parts[3])}"

    def groups(self, groups: pl.DataFrame) -> list[str]:
        """Each group's label, such as "arm=A, sex=F". A value that has a label of its own stands alone."""
        columns = [as_decimals(each) if each.dtype == pl.Float32 else each for each in groups]
        names, labels = [self.name(each.name) for each in columns], []
        for row in zip(*(each.to_list() for each in columns), strict=True):
            found = [self._find((each.name, value), value) for each, value in zip(columns, row, strict=True)]
            own = (
                f"{name}={_text(x)}" if text is None else text for name, x, text in zip(names, row, found, strict=True)
            )
            labels.append(", ".join(own))
        return labels or [""]

    def profile(self, row: pl.DataFrame) -> str:
        """One row of covariates, such as "sex=F, age=60"."""
        return ", ".join(f"{self.name(name)}={self.value(name, x)}" for name, x in row.row(0, named=True).items())

    def rows(self, chosen: Mapping[str, pl.Series | tuple[float, float] | None]) -> str:
        """Some rows, by the values or the range of each column, as in "with sex = M and age from 60 to 89"."""
        texts = []
        for column, own in chosen.items():
            if isinstance(own, pl.Series):
                levels = (self.value(column, each) for each in own)
                texts.append(f"{self.name(column)} = {' or '.join(levels)}")
            elif own is not None:
                texts.append(f"{self.name(column)} from {own[0]:.4g} to {own[1]:.4g}")
        if len(texts) < len(chosen):
            return f"chosen by {' and '.join(map(self.name, chosen))}"
        return f"with {' and '.join(texts)}" if texts else "chosen by `where`"

    def cause(self, name: str, description: Description) -> str:
        """A cause as a table has it. With one event, that and the others are called "event" and "other"."""
        own = event_labels(description) if description.names_event and name == "event" else []
        names = [*own, name] if len(own) == 1 else [name]
        found = self._find(*((column, each) for column in ("cause", description.status_name) for each in names), *names)
        return cause_text(name, description) if found is None else found

    def time(self, description: Description) -> str:
        found = self._find(description.time_label, description.time_name)
        return description.time_label if found is None else found


def groups_and_time(labels: IntoWording, description: Description) -> tuple[list[str], str]:
    """The words for the groups and for the time, in a plot that has no others."""
    wording = Wording(labels)
    texts = wording.groups(description.groups), wording.time(description)
    wording.check()
    return texts


def event_labels(description: Description) -> list[str]:
    """The labels of the status that were read as the one event, each in its first spelling."""
    labels = []
    for spelt, meaning, _ in description.readings:
        if meaning == "event":
            parts = spelt.split(" = ")
            texts = (_literal(" = ".join(parts[:stop])) for stop in range(1, len(parts) + 1))
            labels.append(next((each for each in texts if each is not None), parts[0]))
    return labels


def places_of(description: Description, causes: Any) -> list[int]:
    """The indices of some incidences, by default of all. The one event also goes by its own label."""
    names, places = description.incidences, dict.fromkeys(map(key_of, event_labels(description)), 0)
    places |= {key_of(name): place for place, name in enumerate(names)}
    given = names if causes is None else list(causes) if np.ndim(causes) else [causes]
    for name in given or [None]:
        if key_of(name) not in places:
            raise ValueError(f"`cause` must be among the causes, {listing(names)}, not {name!r}.")
    return list(dict.fromkeys(places[key_of(name)] for name in given))


def _literal(spelt: str) -> str | None:
    try:
        return spelling(ast.literal_eval(spelt)).strip()
    except (SyntaxError, ValueError):
        return None


def cause_text(name: str, description: Description) -> str:
    """A cause in words. A label that is a word speaks for itself, and a code or a flag gets its column's name."""
    labels = [name]
    if description.names_event:
        if name != "event":
            return "other causes"
        of_any_cause = any(meaning == DEATH for _, meaning, _ in description.readings)
        labels = event_labels(description) or ["any death" if of_any_cause else "event"]
    text = " or ".join(labels[:3]) + (f" or {len(labels) - 3} more" if len(labels) > 3 else "")
    is_code = all((key_of(each) or "").lstrip("-").replace(".", "").isdigit() for each in labels)
    return f"{description.status_name} = {text}" if is_code else text


def coefficient_texts(covariates: Covariates, wording: Wording | None = None) -> list[str]:
    """A label for each column of a design."""
    entries = sorted(
        (e for block in covariates.entries for e in block if e.column is not None), key=lambda e: e.column or 0
    )
    return list(map((wording or Wording()).coefficient, entries))


def with_interval(label: str, alpha: float) -> str:
    return f"{label}, with {100 * (1 - alpha):g}% confidence interval"
