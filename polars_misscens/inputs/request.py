"""What a call asks to be read: the role of each column, whether it came by keyword or in a formula."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from numbers import Real
from typing import Any, Literal

import polars as pl

from ..errors import NO_INTERVALS, DataError, check_choice
from .formula.factors import DESIGN
from .formula.sides import RightSide, column_of, is_formula, read_surv, split
from .formula.syntax import columns_in
from .formula.terms import Context, Term
from .life_table.table import LifeTable
from .outcome.coding import Coding
from .outcome.naming import Comparison, comparisons_in
from .tables.table import Column, IntoColumn, Table
from .tables.values import query_time

IntoColumns = IntoColumn | Sequence[IntoColumn]

# How the right side of a formula is used: as separate fits, as groups to compare in one fit, as covariates that
# are coded with contrasts, or as covariates that are kept as they are.
Layout = Literal["groups", "arms", "design", "profiles"]

_OUTCOME = ("time", "status", "observed", "failed", "entry", "id", "after", "lost", "until")
_ROLES = (*_OUTCOME, "weights", "sampling_weights", "cluster", "unknown_odds", "known_rho", "lost_hazard")


@dataclass(frozen=True)
class Terms:
    """A formula's right side, with each of its factors."""

    side: RightSide
    factors: tuple[Term, ...]

    @classmethod
    def read(cls, side: RightSide, table: Table | None, context: Context) -> "Terms":
        names = None if table is None else dict.fromkeys(table.names)
        return cls(side, tuple(Term.read(text, names, context, DESIGN) for text in side.factors))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.factors for name in term.code.columns))

    @property
    def bare(self) -> set[str]:
        """The columns that are a factor by themselves."""
        return {term.code.columns[0] for term in self.factors if term.code.is_bare}

    @property
    def as_levels(self) -> set[str]:
        """The columns that stand alone inside `C()`."""
        return {name for term in self.factors for name in term.code.factors}


@dataclass(frozen=True)
class Request:
    roles: Mapping[str, Column]
    coding: Coding
    layout: Layout = "groups"
    by: tuple[Column, ...] = ()
    strata: tuple[Column, ...] = ()
    censoring: tuple[Column, ...] | None = None  # None if it was not said
    risks: tuple[Column, ...] = ()  # predictions that are to be scored
    auxiliary: tuple[Column, ...] = ()
    covariates: Terms | None = None
    model_terms: Mapping[str, Terms] = field(default_factory=dict)  # of the logistic models with a formula
    odds: float = 1.0
    lost_hazard: float = 1.0  # this and the next are for one number in place of a column
    until: float | None = None
    landmark: float = 0.0
    starts_at_landmark: bool = False  # the model counts time at risk, and not only who is at risk at each event
    missing: str | None = None
    can_impute: bool = False  # the entry point takes `missing="impute"`
    is_parametric: bool = False  # it takes `after`, sets that overlap, and a formula with no covariates
    in_log_time: bool = False  # so no event can happen at time 0
    context: Context = field(default_factory=dict)
    formula: str | None = None
    keep_null_times: bool = False  # whatever `missing` says
    keep_rows: bool = False  # the place of each row in the user's table is wanted
    shares_strata: bool = True  # the models for ρ and m can complete one stratum from the others
    anyone_unknown: bool = False  # `observed=True`
    comparisons: tuple[Comparison, ...] = ()  # of columns with labels, within the outcome
    life_table: LifeTable | None = None
    life_columns: Mapping[str, Column] = field(default_factory=dict)  # by the life table's names for them
    test_strata: tuple[str, ...] = ()  # those of `by` within which the other groups are compared

    @classmethod
    def read(cls, table: Table | None, arguments: Mapping[str, Any], layout: Layout = "groups") -> "Request":
        """Read an entry point's arguments. An expression has no table."""
        given = dict(arguments)
        context = dict(given.get("context") or {})
        _check_missing(given.get("missing"), given.get("can_impute", False))
        formula = given.get("formula")
        has_covariates = layout in ("design", "profiles")
        if not has_covariates and given.get("status") is None:
            formula = given.pop("time")
            if table is None or not is_formula(formula):
                raise ValueError("Give a time and a status, or one formula such as 'Surv(X, delta, xi) ~ sex'.")
        covariates, test_strata = None, []
        if formula is not None or has_covariates:
            assert table is not None
            left, right = split(formula)  # type: ignore[arg-type]
            side = RightSide.read(right)
            if layout == "profiles":  # where every level has its own curve, a stratum is one more factor
                side = RightSide((*side.terms, *((f"C({code})",) for code in side.strata)), ())
            _merge(given, read_surv(left, table, context))
            strata = [column_of(code, table, context) for code in side.strata]
            if has_covariates:
                covariates, given["strata"] = Terms.read(side, table, context), strata
            else:
                by = [column_of(code, table, context) for code in side.factors]
                _merge(given, {"by": by, "strata": strata} if layout == "arms" else {"by": by + strata})
                test_strata = [each.name for each in strata if by and each.name not in {x.name for x in by}]
        anyone_unknown = _anyone_unknown(given)
        odds = given.get("unknown_odds", 1.0)
        if isinstance(odds, Real):
            given["unknown_odds"] = None
        numbers, coding = _read_numbers(given), Coding.read(given)
        if given.get("is_subgroup"):  # the whole table has shown that its labels are spelt right
            coding = replace(
                coding, elsewhere=frozenset(coding.failures | coding.keys("censored") | coding.keys("unknown"))
            )
        if (life_table := given.get("life_table")) is not None:
            _check_life_table(given)
            coding = coding.of_any_cause(has_failed=given.get("failed") is not None)
        censoring = columns_given(given.get("censoring_by"), "censoring_by", table)
        auxiliary = columns_given(given.get("auxiliary"), "auxiliary", table)
        risks = columns_given(given.get("risk"), "risk", table, by_root=True)
        named = {each.name: each for each in auxiliary}
        if clash := [each.name for each in risks if not each.expr.meta.eq(named.get(each.name, each).expr)]:
            raise ValueError(f"`risk` and `auxiliary` each have a column {clash[0]!r}. Rename one with `.alias()`.")
        roles = {role: _role(given[role], role) for role in _ROLES if given.get(role) is not None}
        request = cls(
            roles=roles,
            coding=coding,
            layout=layout,
            by=columns_given(given.get("by"), "by", table),
            strata=columns_given(given.get("strata"), "strata", table),
            censoring=None if given.get("censoring_by") is None else censoring,
            auxiliary=(*auxiliary, *(each for each in (*censoring, *risks) if each.name not in named)),
            risks=risks,
            covariates=covariates,
            model_terms={
                name: _model_terms(text, table, context) for name, text in given.get("model_formulas", {}).items()
            },
            odds=check_odds(odds) if isinstance(odds, Real) else 1.0,
            missing=given.get("missing"),
            can_impute=given.get("can_impute", False),
            is_parametric=given.get("is_parametric", False),
            starts_at_landmark=given.get("starts_at_landmark", False),
            in_log_time=given.get("in_log_time", False),
            context=context,
            formula=formula,
            shares_strata=given.get("shares_strata", True),
            anyone_unknown=anyone_unknown,
            comparisons=() if given.get("is_subgroup") else comparisons_in(roles),
            **numbers,
            test_strata=tuple(test_strata),
            life_table=life_table,
            life_columns=life_table._columns(table) if life_table else {},
        )
        if not request.is_parametric:
            request.coding.refuse_overlap()
            if "after" in roles:
                raise DataError(NO_INTERVALS)
        used = [name for column in (*request.by, *request.strata) for name in column.roots]
        _check_time(roles, [*used, *(covariates.columns if covariates else ())])
        return request

    @property
    def has_odds(self) -> bool:
        return self.odds != 1 or "unknown_odds" in self.roles

    def with_coding(self, **changes: bool) -> "Request":
        return replace(self, coding=replace(self.coding, **changes))  # type: ignore[arg-type]

    def named(self) -> dict[str, Column]:
        """The outcome, the groups and the like, under keys that cannot clash."""
        columns = dict(self.roles)
        for role in ("by", "strata", "censoring", "risks", "auxiliary"):
            columns |= {f"{role}:{column.name}": column for column in getattr(self, role) or ()}
        return columns | {f"life:{name}": column for name, column in self.life_columns.items()}

    def columns(self) -> dict[str, Column]:
        """Everything to fetch. A term's own columns are fetched in its place."""
        columns = {key: column for key, column in self.named().items() if column.pending is None}
        for column in self.named().values():
            columns |= {f"term:{name}": Column(name) for name in (column.roots if column.pending else ())}
        for role, terms in (("covariate", self.covariates), *(("model", each) for each in self.model_terms.values())):
            columns |= {f"{role}:{name}": Column(name) for name in (terms.columns if terms else ())}
        return columns | {f"compared:{each.column}": Column(each.column) for each in self.comparisons}

    def check_comparisons(self, series: Mapping[str, pl.Series]) -> None:
        for each in self.comparisons:
            each.check(series[f"compared:{each.column}"].alias(each.column))

    @property
    def spelt_out(self) -> set[str]:
        """The columns whose terms all say how to treat levels that differ in case."""
        terms = [each.term for key, each in self.named().items() if key not in self.roles and each.term is not None]
        terms += [term for each in (self.covariates, *self.model_terms.values()) if each for term in each.factors]
        used = {name for term in terms for name in term.code.columns}
        return used - {name for term in terms for name in set(term.code.columns) - term.code.spelt_out}

    @property
    def reducible(self) -> bool:
        """Whether distinct rows with weights give the same result as all the rows."""
        designs = [*self.model_terms.values(), *([self.covariates] if self.covariates else [])]
        terms = [*(term for each in designs for term in each.factors), *(each.term for each in self.named().values())]
        by_row = self.keep_rows or "id" in self.roles or self.missing == "impute"
        return not by_row and all(term.is_reducible for term in terms if term is not None)


def _read_numbers(given: dict[str, Any]) -> dict[str, Any]:
    """Take the options of dropouts and landmarks out of the columns, where they are plain numbers."""
    numbers = {}
    if isinstance(given.get("lost_hazard"), Real):
        numbers["lost_hazard"] = check_odds(given.pop("lost_hazard"), "lost_hazard")
    if isinstance(given.get("until"), Real | timedelta):
        numbers["until"] = query_time(given.pop("until"), "until")
    if given.get("landmark") is not None:
        numbers["landmark"] = query_time(given["landmark"], "landmark")
    needs_flag = numbers.get("lost_hazard", 1) != 1 or "until" in numbers
    if given.get("lost") is None and (
        needs_flag or any(given.get(each) is not None for each in ("lost_hazard", "until"))
    ):
        raise ValueError(
            "`lost_hazard` and `until` are about dropouts. Say who those are, with `lost=` in the outcome."
        )
    return numbers


def _role(given: IntoColumn | Column, role: str) -> Column:
    """A column in a role. An expression is named by its text, unless tables or `where` may need its own name."""
    column = Column.of(given, role)
    return column if role in ("time", "id") or column.expression is None else replace(column, name=column.text)


def _check_missing(missing: Any, can_impute: bool) -> None:
    if isinstance(missing, str) and missing == "impute" and not can_impute:
        raise ValueError(
            '`missing="impute"` is for the covariates of `additive_hazards`, `cox`, `cause_specific_cox`, '
            "`fine_gray` and `parametric`. Here, choose from 'drop', 'raise'. For curves by an incomplete column, "
            "`standardize` such a fit, or `pool` the curves of tables that were imputed elsewhere."
        )
    check_choice("missing", missing, (None, "drop", "raise", *(("impute",) if can_impute else ())))


def _check_life_table(given: Mapping[str, Any]) -> None:
    if not isinstance(given["life_table"], LifeTable):
        kind = type(given["life_table"]).__name__
        raise TypeError(f"`life_table` takes `mc.LifeTable(table, age=..., date=..., unit=...)`, not a {kind}.")
    for name in ("after", "lost", "causes"):
        if given.get(name) is not None:
            raise ValueError(f"A `life_table` is for exact times of death from any cause, and takes no `{name}`.")


def _anyone_unknown(given: dict[str, Any]) -> bool:
    """Whether `observed` is True, which is then taken out of the columns."""
    if not isinstance(given.get("observed"), bool):
        return False
    if not given.pop("observed"):
        raise ValueError("`observed` takes a column or True. If only failures are unknown, use `failed` or `censored`.")
    if given.get("failed") is not None or given.get("censored") is not None:
        raise ValueError(
            "`observed=True` says that a subject with an unknown outcome may be alive, and `failed` or `censored` says "
            "who failed. Leave one out."
        )
    return True


def _check_time(roles: Mapping[str, Column], on_the_right: Sequence[str]) -> None:
    """Refuse covariates or groups that are computed from the end of follow-up. Its start may be used."""
    time, starts = roles["time"], set(roles["entry"].roots if "entry" in roles else ())
    if time.term is None and len(set(time.roots)) > 1:  # polars does not tell which of them is the start
        return
    for node in ast.walk(time.term.code.tree) if time.term else ():
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub | ast.Div):
            starts.update(columns_in(node.right))
    if shared := [name for name in time.roots if name in on_the_right and name not in starts]:
        raise DataError(
            f"{shared[0]!r} is in the outcome's time, and among the covariates or groups too. That is no time-varying "
            "effect: each row is given the time at which it ended, so even noise will seem to predict. To test whether "
            "an effect changes with time, use `test_ph()`. To estimate one, `split` the rows at chosen times, and fit "
            "the pieces with `entry`, `id` and a term for the period. If it is known from the start, as an age is, "
            "compute the time as a column first."
        )


def check_odds(odds: Any, name: str = "unknown_odds") -> float:
    if not isinstance(odds, Real) or not float(odds) >= 0:
        raise ValueError(f"`{name}` must be a number from 0 to infinity, not {odds!r}.")
    return float(odds)


def _merge(given: dict[str, Any], from_formula: Mapping[str, Any]) -> None:
    for name, value in from_formula.items():
        if name in ("by", "strata") and not value:
            continue
        if given.get(name) is not None:
            raise ValueError(f"`{name}` is given both in the formula and as an argument. Give it once.")
        given[name] = value


def columns_given(value: Any, argument: str, table: Table | None, *, by_root: bool = False) -> tuple[Column, ...]:
    """The columns of an argument. `by_root` names `1 - pl.col("s")` "s", where polars would call it "literal"."""
    if value is None:
        return ()
    several = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    columns: dict[str, Column] = {}
    for each in (one for given in several for one in ([given] if table is None else table.expand(given))):
        column = Column.of(each, argument)
        if argument in ("auxiliary", "censoring_by") and (factor := re.fullmatch(r"C\((.+)\)", column.name)):
            is_column = not column.is_plain or (table is not None and column.name in table.names)
            column = column if is_column else Column.of(pl.col(factor[1]).cast(pl.String).alias(column.name), argument)
        if by_root and column.name == "literal" and column.roots:
            column = replace(column, name=column.roots[0])
        if column.name in columns and column.term is None and not column.expr.meta.eq(columns[column.name].expr):
            raise ValueError(f"`{argument}` has two columns named {column.name!r}. Rename one with `.alias()`.")
        columns[column.name] = column
    return tuple(columns.values())


def _model_terms(text: str, table: Table | None, context: Context) -> Terms:
    side = RightSide.read(text.strip().removeprefix("~"))
    if side.strata:
        raise ValueError("The formula of `Logistic` takes no `strata(x)`. Write `C(x)`.")
    return Terms.read(side, table, context)
