"""The contract between a fit and its result.

A result holds one `FittedModel`, which is a `Single` fit or a `Pooled` set of fits to imputed tables. The result never
asks which. It calls the functions of this layer, each of which tells `estimate` how to read one fit and how to pool the
readings. To vary an assumption, it passes a change to `refit`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from ..core import FEWEST_SUBJECTS, THRESHOLDS, Array, Sample, snap
from ..inference.analysis import Analysis, Record
from ..inference.intervals import GroupTest
from ..inputs.covariates.tallies import Tallies
from ..inputs.formula.terms import Context
from ..missingness.imputation.imputed import Imputed
from .removal import Removal

S = TypeVar("S", bound="Single", covariant=True)
C = TypeVar("C", bound="Single")
T = TypeVar("T")


@dataclass
class Answers:
    """What is computed from the rows when it is first asked for, and then outlasts them."""

    counts: Tallies | None = None  # of subjects and events, for a regression's table
    llf: tuple[float, float] | None = None  # the maximised log-likelihood, and its number of parameters
    profile: Array | None = None  # under Firth's penalty: each coefficient's z statistic and 95% confidence limits
    test: GroupTest | str | None = None  # between the groups of some curves, or the reason that there is none

    def coarsened(self) -> "Answers":
        return replace(self, counts=self.counts and {k: x for k, x in self.counts.items() if x[0] >= FEWEST_SUBJECTS})


@dataclass(kw_only=True, eq=False, repr=False)
class FittedModel(ABC, Generic[S]):
    record: Record
    answers: Answers = field(default_factory=Answers)
    context: Context = field(default_factory=dict)  # the user's own functions, which are never saved

    @abstractmethod
    def __iter__(self) -> Iterator[S]:
        """The fit to each table."""

    @abstractmethod
    def estimate(self, read: Callable[[S], T], pool: Callable[[Iterator[T]], T]) -> T:
        """What `read` gives for one fit, or what `pool` makes of the readings of several."""

    @abstractmethod
    def refit(self, change: Callable[[S], C]) -> "FittedModel[C]":
        """The model with a change made to each of its fits."""

    @abstractmethod
    def settle(self) -> None:
        """Compute whatever has been put off, before the model is saved or loses its rows."""

    @abstractmethod
    def _without_rows(self) -> Self: ...

    @property
    def first(self) -> S:
        """The fit that has the names, groups and settings of them all."""
        return next(iter(self))

    @property
    def n_fits(self) -> int:
        return 1

    @property
    def remarks(self) -> list[str]:
        """What a summary says about the kind of model."""
        return []

    def without_rows(self) -> Self:
        """A copy that describes no fewer than ten subjects at a time."""
        if self.record.is_coarse and not self.first.holds_population:
            return self
        self.settle()
        return self._without_rows()

    def snapped(self, times: Array, segment: Array, time: Array, bounds: Array) -> Array:
        """Some times, each moved to a `time` of its segment if it differs from that only by rounding."""
        return snap(times, segment, time, bounds, self.record.description.tolerance)


@dataclass(kw_only=True, eq=False, repr=False)
class Single(FittedModel[Any]):
    """One estimator fitted to one table. A subclass adds the estimates as fields, which are what is saved."""

    questions: ClassVar[tuple[Callable[[FittedModel[Any]], object], ...]] = ()  # those that fill its `answers`

    @abstractmethod
    def estimates_from(self, analysis: Analysis) -> dict[str, Any]:
        """The fields that change with the completed rows."""

    @abstractmethod
    def coarse_estimates(self, removal: Removal) -> dict[str, Any]:
        """Replacements for the fields that describe few subjects."""

    @property
    def named_columns(self) -> Collection[str]:
        """The columns whose levels it still needs without the rows."""
        return ()

    @property
    def holds_population(self) -> bool:
        """Whether it averages over some rows, which a user can supply after those of the fit are removed."""
        return False

    @property
    def regression(self) -> tuple[Any, Array] | None:
        """The regression that it is or comes from, with its standardised coefficients."""
        return None

    def __iter__(self) -> Iterator[Self]:
        yield self

    def estimate(self, read: Callable[[Self], T], pool: Callable[[Iterator[T]], T]) -> T:
        return read(self)

    def refit(self, change: Callable[[Self], C]) -> C:
        return change(self)

    def settle(self) -> None:
        for ask in self.questions:
            ask(self)

    def fitted_to(self, analysis: Analysis) -> Self:
        """The same estimator on other completed rows."""
        record = replace(self.record, analysis=analysis, notes=analysis.notes, correction=analysis.correction)
        return replace(self, record=record, answers=Answers(), **self.estimates_from(analysis))

    def coarsened(self, removal: Removal) -> Self:
        self.settle()
        estimates = self.coarse_estimates(removal)
        record = removal.record(self.record, self.named_columns)
        return replace(self, record=record, answers=self.answers.coarsened(), **estimates)

    def _without_rows(self) -> Self:
        return self.coarsened(Removal(self.record.analysis, is_pooled=False))


@dataclass(kw_only=True, eq=False, repr=False)
class Pooled(FittedModel[S]):
    """Fits to several imputed tables, combined by Rubin's rules. Its `record` holds the rows of the first."""

    fits: tuple[Any, ...]
    imputed: Imputed | None = None  # if given, the fits hold no rows, and each table is completed again when needed
    change: Callable[[Any], S] | None = None  # to be made to each fit
    source: "Pooled[Any] | None" = None  # the same fits before the change, which may be in memory already

    def __post_init__(self) -> None:
        rows = self.record.analysis
        if len(self.fits) < 2 or (self.imputed and not (rows and self.imputed.suits(rows.sample, len(self.fits)))):
            raise ValueError("the imputations should be those of its rows")  # as a damaged file's may not be

    def __iter__(self) -> Iterator[S]:
        rows, are_held = self.record.analysis, self.imputed is None and self.change is None
        cells = 0 if rows is None else len(self.fits) * len(rows.sample) * max(len(rows.sample.design_names), 1)
        return iter(self._remembered) if are_held or cells <= THRESHOLDS.cells_of_remembered_fits else self._made()

    @cached_property
    def _remembered(self) -> list[S]:
        return list(self._made())

    def _made(self) -> Iterator[S]:
        fits = iter(self.source) if self.source else self._with_rows()
        return fits if self.change is None else map(self.change, fits)

    def _with_rows(self) -> Iterator[Any]:
        if (imputed := self.imputed) is None:
            return (replace(each, context=self.context) for each in self.fits)
        first, model = self.record.rows(), self.fits[0].model
        completer: Callable[[], Callable[[int], Sample]]
        completer = cache(lambda: imputed.completer(first.sample, self.context, model.centre, model.scale))

        def record(index: int) -> Record:
            def analysis() -> Analysis:
                return Analysis.fit(completer()(index), first.recipe, first.cov) if index else replace(first)

            return replace(self.record, analysis=analysis)

        return (replace(each, record=record(index), context=self.context) for index, each in enumerate(self.fits))

    @cached_property
    def first(self) -> S:
        return next(iter(self))

    @property
    def n_fits(self) -> int:
        return len(self.fits)

    @property
    def remarks(self) -> list[str]:
        return [
            f"Pooled over {len(self.fits)} imputations by Rubin's rules, with tests and confidence intervals from t. "
            "What is said of the rows and of the models for rho and m refers to the first imputation."
        ]

    def estimate(self, read: Callable[[S], T], pool: Callable[[Iterator[T]], T]) -> T:
        return pool(map(read, self))

    def refit(self, change: Callable[[S], C]) -> "Pooled[C]":
        own: dict[str, Any] = {"answers": Answers(), "change": change, "source": self}
        return replace(self, **own)  # type: ignore[return-value]

    def settle(self) -> None:
        for ask in self.fits[0].questions if self.change is None else ():
            ask(self)

    def _without_rows(self) -> Self:
        removal = Removal(self.record.analysis, is_pooled=True)
        fits = tuple(each.coarsened(removal) for each in self)
        record = removal.record(self.record, fits[0].named_columns)
        return type(self)(record=record, answers=self.answers.coarsened(), context=self.context, fits=fits)
