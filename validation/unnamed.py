"""Coverage where what `entry`, `id` or `cluster` records predicts what is missing, and no auxiliary is named."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit, log_ndtr

import polars_misscens as mc

from .harness import Array, Rng, Run, covers, main, markdown, percents
from .remedy_designs import cohort
from .working_models import Tables, blanked, first_of


def _blanked(rng: Rng, whole: pl.DataFrame, **kept: Array | float) -> Tables:
    """Only the failures lose anything."""
    return blanked(rng, whole, **{name: np.where(whole["cause"] == 0, 1, p) for name, p in kept.items()})


def _first(rng: Rng, own: dict[str, Array], other: Array, **columns: Array) -> pl.DataFrame:
    return first_of(rng, own["life"], other, dropout=np.inf, **own, **columns)


def soon_after_entry(rng: Rng, n: int) -> Tables:
    """The other cause is commonest just after entry, when few causes are recorded."""
    own, start = cohort(rng, n, False), rng.uniform(-0.3, 1, n).clip(0)
    other = start + np.where(rng.random(n) < 0.2, rng.uniform(0, 0.2, n), rng.exponential(5, n))
    whole = _first(rng, own, other, start=start).filter(pl.col("X") > pl.col("start"))
    return _blanked(rng, whole, cause=np.where(whole["X"] - whole["start"] < 0.2, 0.35, 0.85))


def _admissions(rng: Rng, n: int, risky: Callable[[pl.DataFrame], Array]) -> Tables:
    """Repeated events of two types. The more `risky` one is, the likelier it is the event, and the less recorded."""
    own, end = cohort(rng, n, False), rng.uniform(1.5, 3, n)
    who = np.repeat(np.arange(n), rng.poisson(rng.gamma(2, 0.6, n) * end * np.exp(0.3 * own["arm"])))
    rows = pl.DataFrame({"id": np.append(who, np.arange(n)), "X": np.append(rng.random(len(who)) * end[who], end)})
    rows = rows.sort("id", "X").with_columns(start=pl.col("X").shift(fill_value=0).over("id"))
    rows = rows.with_columns(**{name: own[name][rows["id"]] for name in ("arm", "age")})
    u, is_last = risky(rows), rows["id"].is_last_distinct()
    whole = rows.with_columns(cause=np.where(is_last, 0, 2 - (rng.random(len(u)) < expit(u))))
    return _blanked(rng, whole, cause=expit(0.8 - u))


def readmissions(rng: Rng, n: int) -> Tables:
    return _admissions(rng, n, lambda rows: np.where(rows["X"] - rows["start"] < 0.15, 1.3, -0.8))


def later_admissions(rng: Rng, n: int) -> Tables:
    return _admissions(rng, n, lambda rows: np.where(rows["start"] > 0, 0.8, -1.0))


def own_habits(rng: Rng, n: int) -> Tables:
    return _admissions(rng, n, lambda rows: rng.standard_normal(n)[rows["id"]])


def hospital_causes(rng: Rng, n: int) -> Tables:
    """Hospitals of ten. Those with more of the other cause record fewer causes."""
    u = rng.standard_normal(n // 10)[hospital := rng.integers(0, n // 10, n)]
    whole = _first(rng, cohort(rng, n, False), rng.exponential(2.5 * np.exp(-0.8 * u)), hospital=hospital)
    return _blanked(rng, whole, cause=expit(0.8 - 1.2 * u))


def hospital_dates(rng: Rng, n: int) -> Tables:
    """Hospitals of ten. Those whose patients die sooner record fewer dates."""
    u = rng.standard_normal(n // 10)[hospital := rng.integers(0, n // 10, n)]
    own = cohort(rng, n, False)
    own["life"] = (
        -log_ndtr(0.5 * u + 0.75**0.5 * rng.standard_normal(n)) * 2 * np.exp(-0.4 * own["arm"] - 0.3 * own["age"])
    )
    return _blanked(rng, _first(rng, own, rng.exponential(3, n), hospital=hospital), X=expit(1.2 - 1.2 * u), cause=0.75)


def age_at_entry(rng: Rng, n: int) -> Tables:
    """The old enter later, and the ages of those who leave early are lost."""
    own = cohort(rng, n, False)
    whole = _first(rng, own, rng.exponential(3, n), start=rng.uniform(-0.3, 1.5 * expit(2 * own["age"])).clip(0))
    df, whole = _blanked(rng, whole.filter(pl.col("X") > pl.col("start")), cause=0.7)
    return df.with_columns(
        pl.when(pl.Series(rng.random(df.height) < expit(df["X"].to_numpy() - 0.5))).then("age")
    ), whole


@dataclass(frozen=True)
class Design:
    name: str
    draw: Callable[[Rng, int], Tables]
    roles: str = ""
    cluster: str | None = None

    @property
    def outcome(self) -> str:
        return f"Surv(X, cause, event=1, censored=0{self.roles})"

    def estimates(self, df: pl.DataFrame) -> pl.DataFrame:
        """A curve and a prediction at one time, and two Cox coefficients. Of repeated events, they are mean numbers."""
        missing = "impute" if df["age"].has_nulls() else None
        fit = mc.cox(df, f"{self.outcome} ~ arm + age", cluster=self.cluster, missing=missing)  # type: ignore[arg-type]
        names = ("cumhaz", "cumhaz_lower", "cumhaz_upper") if "id" in df else ("survival", "lower", "upper")
        curves = mc.km_mar(df, self.outcome, cluster=self.cluster).at(0.8), fit.predict({"arm": 0, "age": 1.0}, 0.8)
        curves = (each.select(estimate=names[0], lower=names[1], upper=names[2]) for each in curves)  # type: ignore[assignment]
        return pl.concat([*curves, fit.to_polars().select("estimate", "lower", "upper")])


_ENTRY, _REPEATED = ", entry=start", ", entry=start, id=id"
DESIGNS = (
    Design("causes are lost soon after entry", soon_after_entry, _ENTRY),
    Design("the types of quick readmissions are lost", readmissions, _REPEATED),
    Design("the types of later admissions are lost", later_admissions, _REPEATED),
    Design("subjects differ in their types and records", own_habits, _REPEATED),
    Design("clusters of ten differ in their causes and records", hospital_causes, cluster="hospital"),
    Design("clusters of ten differ in survival and lose dates", hospital_dates, cluster="hospital"),
    Design("an imputed covariate predicts the entry", age_at_entry, _ENTRY),
)


def complete_run(rng: Rng, design: Design) -> Array:
    return design.estimates(design.draw(rng, 20_000)[1])["estimate"].to_numpy()


def unnamed_run(rng: Rng, design: Design, n: int, truth: tuple[float, ...]) -> Array:
    return covers(design.estimates(design.draw(rng, n)[0]), np.array(truth))


def unnamed(run: Run) -> Iterator[str]:
    rows = []
    for design in run.some(DESIGNS):
        truth = tuple(run.repeat(50, complete_run, design).mean(axis=0).round(5).tolist())
        for n in run.some((500, 2000)):
            out = run.repeat(1000, unnamed_run, design, n, truth)
            rows.append([design.name, f"{n:,}", *map(percents, (out[:, 0], out[:, 1], out[:, 2:]))])
    headers = ["design", "subjects", "curve", "prediction", "Cox: arm, age"]
    yield markdown(f"Coverage with no auxiliary variable, %, {run.count(1000):,} runs", headers, rows)


if __name__ == "__main__":
    main(__doc__, [unnamed])
