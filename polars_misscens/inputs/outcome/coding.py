"""What the user said about the labels of the status."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from ...errors import DataError, listing
from .labels import IntoLabels, Label, as_labels, key_of

IntoUnknown = IntoLabels | Mapping[Label, IntoLabels | None]
IntoCauses = Mapping[Label, IntoLabels]
Groups = tuple[tuple[Any, tuple[Any, ...]], ...]  # each a name, and the labels that it stands for

LABELS = ("event", "censored", "unknown", "competing")  # the arguments that name labels


def keys_of(labels: Iterable[Any] | None) -> set[str | None]:
    return {key_of(label) for label in labels or ()}


@dataclass(frozen=True)
class Coding:
    event: tuple[Any, ...] | None = None
    censored: tuple[Any, ...] | None = None
    unknown: tuple[Any, ...] | None = None
    competing: tuple[Any, ...] | None = None
    sets: Groups = ()  # those of the unknown labels that stand for some causes only
    merged: Groups = ()  # causes that are made of several labels
    causes: bool = False  # every cause is wanted, so no event need be named
    undecided: bool = False  # every cause is wanted if the failures have labels, and otherwise the event 1
    any_cause: bool = False  # every failure is the event, as it is beside a life table
    in_intervals: bool = False  # some failures may be known only to lie in an interval
    elsewhere: frozenset[str | None] = frozenset()  # labels that the table has, though perhaps not in these rows
    partial: bool = False  # the rows are one group of an expression, and may lack a label

    @classmethod
    def read(cls, arguments: Mapping[str, Any]) -> "Coding":
        event, censored, unknown, competing = (as_labels(arguments.get(name), name) for name in LABELS)
        if (causes := arguments.get("causes")) is not None and not isinstance(causes, Mapping):
            raise TypeError(f'`causes` takes a dict, such as {{"vascular": ["heart", "stroke"]}}, not {causes!r}.')
        merged, vague = _groups(causes or {}, "causes"), arguments.get("unknown")
        vague = {label: each for label, each in vague.items() if each is not None} if isinstance(vague, Mapping) else {}
        spelt_out = {key_of(name): labels for name, labels in merged}  # a set may name a merged cause
        sets = tuple(
            (label, tuple(each for member in members for each in spelt_out.get(key_of(member), [member])))
            for label, members in _groups(vague, "unknown")
        )
        coding = cls(event, censored, unknown, competing, sets, merged)
        coding._check()
        return coding

    def of_any_cause(self, has_failed: bool) -> "Coding":
        """If it is known who failed, no event need be named."""
        return replace(self, any_cause=True, causes=self.event is None and (has_failed or self.censored is not None))

    def keys(self, argument: str) -> set[str | None]:
        return keys_of(getattr(self, argument))

    @property
    def failures(self) -> set[str | None]:
        """The labels that are named as causes of failure. With no event named and not every cause wanted, that is 1."""
        members = keys_of(each for _, labels in (*self.sets, *self.merged) for each in labels)
        return (self.keys("event") or (set() if self.causes else {"1"})) | self.keys("competing") | members

    def _check(self) -> None:
        if self.event == ():
            raise ValueError("`event` is empty. Name at least one label.")
        named = {name: self.keys(name) for name in LABELS}
        for first, second in combinations(named, 2):
            if shared := named[first] & named[second]:
                raise ValueError(f"{listing(shared)} is in both `{first}` and `{second}`. A label has one meaning.")
        if None in named["event"] | named["censored"] | named["competing"]:
            raise ValueError("A null or blank status means unknown, so only `unknown` can name it.")
        if self.merged and self.event is not None:
            raise ValueError("`causes` is for a fit of every cause. To merge labels into one `event`, pass it a list.")
        for argument, groups in (("unknown", self.sets), ("causes", self.merged)):
            for name, labels in groups:
                if key_of(name) is None:
                    raise ValueError(f"{name!r} reads as null, so it cannot name a group of causes in `{argument}`.")
                if strays := keys_of(labels) & {None, *named["censored"], *named["unknown"]}:
                    raise ValueError(
                        f"In `{argument}`, {name!r} holds {listing(strays)}, which is censored or unknown. It may "
                        "hold known causes only."
                    )
        for (first, one), (second, other) in combinations(self.merged, 2):
            if shared := keys_of(one) & keys_of(other):
                raise ValueError(
                    f"In `causes`, {first!r} and {second!r} overlap in {listing(sorted(map(str, shared)))}."
                )

    @property
    def overlap(self) -> str:
        """Words for two sets that are not equal and have a cause in common, if there are any."""
        for (first, one), (second, other) in combinations(self.sets, 2):
            if (shared := keys_of(one) & keys_of(other)) and keys_of(one) != keys_of(other):
                return f"the sets of {first!r} and {second!r} overlap in {listing(sorted(map(str, shared)))}"
        return ""

    def refuse_overlap(self) -> None:
        if self.overlap:
            raise DataError(
                f"In `unknown`, {self.overlap}, which only `parametric` can fit. Here, sets must be equal or have no "
                "cause in common. Give both labels the union of the two, or give one of them None, which is any cause."
            )

    def settled(self) -> "Coding":
        """The coding in which a set that lies within one cause of the fit counts as that cause, and not as unknown."""
        coding = self
        for label, members in self.sets:
            if len({self.cause_of(each) for each in keys_of(members)}) == 1:
                coding = coding._with_known(label, members[0])
        return coding

    def cause_of(self, key: str | None) -> Any:
        """What a known label counts as: whether it is the event, or in a fit of every cause the key of its cause."""
        if not self.causes or self.event is not None:
            return key in (self.keys("event") or {"1"})
        return next((key_of(name) for name, labels in self.merged if key in keys_of(labels)), key)

    def _with_known(self, label: Any, like: Any) -> "Coding":
        cause, sets = self.cause_of(key_of(like)), tuple(each for each in self.sets if each[0] is not label)
        known = replace(self, unknown=tuple(each for each in self.unknown or () if each is not label), sets=sets)
        if isinstance(cause, bool):
            return replace(known, event=(*(self.event or (1,)), label)) if cause else known
        merged = dict(self.merged)
        name = next((each for each in merged if key_of(each) == cause), like)
        return replace(known, merged=tuple((merged | {name: (*merged.get(name, (like,)), label)}).items()))


def _groups(given: Mapping[Any, Any], argument: str) -> Groups:
    groups = tuple((name, as_labels(labels, argument) or ()) for name, labels in given.items())
    if empty := [name for name, labels in groups if not labels]:
        raise ValueError(f"In `{argument}`, {listing(empty)} holds no label. Name at least one.")
    if len(keys_of(given)) < len(given):
        raise ValueError(f"In `{argument}`, two of {listing(given)} differ only in case or spaces. Give one of them.")
    return groups
