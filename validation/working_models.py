"""Imputation where additive working models would be wrong."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

import polars_misscens as mc

from .harness import Array, Rng, Run, covers, main, markdown, span

Tables = tuple[pl.DataFrame, pl.DataFrame]  # as it was recorded, and with nothing missing


def first_of(rng: Rng, *lives: Array, dropout: Array | float = np.inf, **columns: Array) -> pl.DataFrame:
    times = np.array([np.minimum(rng.uniform(1, 3.5, len(lives[0])), dropout), *lives])
    return pl.DataFrame({"X": times.min(axis=0), "cause": times.argmin(axis=0), **columns})


def blanked(rng: Rng, whole: pl.DataFrame, **kept: Array | float) -> Tables:
    """Each named column is kept with its probability."""
    columns = (pl.when(pl.Series(rng.random(whole.height) < p)).then(x).alias(x) for x, p in kept.items())
    return whole.with_columns(columns), whole


def _life(rng: Rng, linear: Array) -> Array:
    return rng.exponential(2 * np.exp(-linear))


def _subjects(rng: Rng, n: int) -> tuple[Array, Array, Array]:
    return rng.integers(0, 2, n), rng.standard_normal(n), rng.standard_normal(n)


def crossed_slopes(rng: Rng, n: int) -> Tables:
    arm, z, x = _subjects(rng, n)
    x = 0.8 * (2 * arm - 1) * z + 0.6 * x
    return blanked(rng, first_of(rng, _life(rng, 0.6 * x + 0.4 * arm * z), arm=arm, z=z, x=x), x=0.6)


def dropout_in_one_arm(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    return blanked(rng, first_of(rng, _life(rng, 0.5 * x), dropout=_life(rng, 1.2 * x * arm), arm=arm, x=x), x=0.6)


def bent_other_cause(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    whole = first_of(rng, _life(rng, 0.5 * x), _life(rng, 0.5 * (x**2).clip(max=6) - 0.7), arm=arm, x=x)
    return blanked(rng, whole, x=np.choose(whole["cause"], [0.8, 0.7, 0.4]))


def two_other_causes(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    whole = first_of(rng, _life(rng, 0.5 * x), _life(rng, x - 0.4), _life(rng, -x - 0.4), arm=arm, x=x)
    return blanked(rng, whole, x=np.where(whole["cause"] == 2, 0.3, 0.9))


def crossed_auxiliary(rng: Rng, n: int) -> Tables:
    arm, noise, x = _subjects(rng, n)
    whole = first_of(
        rng, _life(rng, 0.5 * x + 0.3 * arm), arm=arm, x=x, marker=(marker := (2 * arm - 1) * x + 0.7 * noise)
    )
    return blanked(rng, whole, x=expit(0.5 - 1.2 * marker * whole["cause"].to_numpy()))


def cluster_means(rng: Rng, n: int) -> Tables:
    (arm, _, x), site = _subjects(rng, n), rng.integers(0, n // 15, n)
    u = rng.standard_normal(n // 15)[site]
    x = 0.8 * u + 0.6 * x
    return blanked(rng, first_of(rng, _life(rng, 0.6 * x - 0.7 * u + 0.3 * arm), arm=arm, x=x, site=site), x=0.6)


def undated_too(rng: Rng, n: int) -> Tables:
    arm, z, x = _subjects(rng, n)
    x = 0.7 * z + 0.7 * x
    whole = first_of(rng, _life(rng, 0.5 * x + 0.4 * arm), rng.exponential(4, n), arm=arm, z=z, x=x)
    return blanked(rng, whole, x=0.6, X=np.where(whole["cause"] > 0, expit(1.2 - x), 1))


def _with_unknown_causes(rng: Rng, life: Array, **columns: Array) -> Tables:
    whole = first_of(rng, life, rng.exponential(4, len(life)), **columns)
    time, failed = whole["X"].to_numpy(), whole["cause"].to_numpy() > 0
    return blanked(rng, whole, x=expit(0.2 + time - failed), cause=np.where(failed, 0.7, 1))


def lognormal(rng: Rng, n: int) -> Tables:
    arm, noise, x = _subjects(rng, n)
    return _with_unknown_causes(rng, np.exp(0.5 - 0.4 * arm - 0.9 * x + 0.6 * noise), arm=arm, x=x)


def varying_shape(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    return _with_unknown_causes(rng, 2 * rng.weibull(np.exp(0.4 * x)), arm=arm, x=x)


def subdistribution(rng: Rng, n: int) -> Tables:
    """Fine and Gray's own design, in which neither cause has proportional hazards."""
    (arm, _, x), share = _subjects(rng, n), rng.random(n)
    reached = (1 - share ** np.exp(-0.8 * x - 0.5 * arm)) / 0.4
    event, other = -np.log1p(-reached.clip(max=1 - 1e-9)), np.where(reached < 1, np.inf, _life(rng, 0.5 * x + 0.5))
    return _missing_by_outcome(rng, first_of(rng, event, other, arm=arm, x=x))


def _missing_by_outcome(rng: Rng, whole: pl.DataFrame) -> Tables:
    return blanked(rng, whole, x=expit(0.3 + whole["X"] - (whole["cause"] > 0)).to_numpy())


def early_effect(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    early = _life(rng, 0.9 * x + 0.3 * arm)
    life = np.where(early < 0.1, early, 0.1 + _life(rng, 0.3 * arm - 0.2 * x))
    return _missing_by_outcome(rng, first_of(rng, life, arm=arm, x=x))


def crossing_hazards(rng: Rng, n: int) -> Tables:
    arm, x = rng.integers(0, 2, (2, n))
    return _missing_by_outcome(rng, first_of(rng, 2 * rng.weibull(1.6 - x), arm=arm, x=x))


def flagged_dropouts(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    whole = first_of(rng, _life(rng, 0.8 * x + 0.3 * arm), dropout=(dropout := _life(rng, x - 0.5)), arm=arm, x=x)
    return blanked(rng, whole.with_columns(lost=(lost := whole["X"].to_numpy() == dropout)), x=0.85 - 0.55 * lost)


def early_deaths(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    life = np.where(rng.random(n) < expit(1.5 * x - 3), rng.uniform(0, 0.05, n), _life(rng, 0.4 * x + 0.3 * arm))
    return blanked(rng, first_of(rng, life, arm=arm, x=x), x=np.where(life < 0.05, 0.25, 0.8))


def first_exits(rng: Rng, n: int) -> Tables:
    arm, z, x = _subjects(rng, n)
    x = 0.5 * z + 0.85 * x
    whole = first_of(rng, _life(rng, 0.6 * x + 0.3 * arm), arm=arm, z=z, x=x)
    return blanked(rng, whole, x=np.where(whole["X"] < 0.5, 0, 0.9))


def scarce_in_one_arm(rng: Rng, n: int) -> Tables:
    x = rng.standard_normal(n) + 1.5 * (arm := 1 * (rng.random(n) < 0.3))
    return blanked(rng, first_of(rng, _life(rng, 0.6 * x - 0.5 * arm), arm=arm, x=x), x=np.where(arm, 0.08, 0.95))


def scarce_in_the_event(rng: Rng, n: int) -> Tables:
    arm, _, x = _subjects(rng, n)
    whole = first_of(rng, _life(rng, x - 2), _life(rng, -0.2 * x), arm=arm, x=x)
    return blanked(rng, whole, x=np.where(whole["cause"] == 1, 0.15, 0.9))


def unrecorded_years(rng: Rng, n: int) -> Tables:
    (arm, _, x), year = _subjects(rng, n), rng.integers(-10, 10, n)
    x = x + 0.06 * year
    whole = first_of(rng, _life(rng, 0.6 * x - 0.03 * year + 0.3 * arm), arm=arm, year=year + 2010, x=x)
    return blanked(rng, whole, x=np.where(year < -2, 0, 0.95))


def _in_hospitals(rng: Rng, site: Array, shift: Array, frailty: Array) -> Tables:
    """A third of the hospitals never record x."""
    arm, z, x = _subjects(rng, len(site))
    x = x + 0.7 * z + shift[site]
    whole = first_of(rng, _life(rng, 0.6 * x + 0.3 * z + 0.3 * arm + frailty[site]), arm=arm, z=z, x=x, site=site)
    return blanked(rng, whole, x=np.where(site % 3 == 0, 0, 0.95))


def unrecorded_hospital(rng: Rng, n: int) -> Tables:
    return _in_hospitals(rng, rng.integers(0, 3, n), np.array([0.6, -0.2, 0.2]), np.array([0, 0.3, -0.2]))


def unrecorded_clusters(rng: Rng, n: int) -> Tables:
    size = n // 60
    return _in_hospitals(rng, rng.integers(0, size, n), rng.normal(0, 0.5, size), rng.normal(0, 0.3, size))


def close_correlates(rng: Rng, n: int) -> Tables:
    arm, z, x = _subjects(rng, n)
    x = 0.97 * z + 0.24 * x
    recorded, whole = _missing_by_outcome(rng, first_of(rng, _life(rng, 0.8 * x), arm=arm, z=z, x=x))
    return recorded.with_columns(pl.when(pl.col("x").is_not_null()).then("z")), whole


def pack_years(rng: Rng, n: int) -> Tables:
    z = rng.standard_normal(n)
    smokes = 1 * (rng.random(n) < expit(z))
    x = smokes * rng.gamma(4, 0.25, n) * np.exp(0.5 * z.clip(-2, 2))
    whole = first_of(rng, _life(rng, 0.3 * smokes + 0.5 * x + 0.3 * z - 0.5), z=z, smokes=smokes, x=x)
    return _missing_by_outcome(rng, whole)[0].with_columns(pl.when(pl.col("x").is_not_null()).then("smokes")), whole


def shared_frailty(rng: Rng, n: int) -> Tables:
    (arm, _, x), end = _subjects(rng, n), rng.uniform(1, 3, n)
    subject = np.repeat(np.arange(n), rng.poisson(rng.gamma(1.5, 1 / 1.5, n) * np.exp(0.5 * x + 0.3 * arm) * end))
    times, causes = (rng.random(len(subject)) * end[subject]).round(6) + 1e-6, rng.integers(1, 3, len(subject))
    rows = pl.DataFrame({"id": np.r_[subject, :n], "X": np.r_[times, end + 1e-5], "cause": np.r_[causes, 0 * arm]})
    rows = rows.unique(["id", "X"], keep="first").sort("id", "X")
    rows = rows.with_columns(start=pl.col("X").shift(fill_value=0).over("id"))
    recorded, whole = blanked(rng, pl.DataFrame({"id": np.arange(n), "arm": arm, "x": x}), x=0.6)
    return rows.join(recorded, "id"), rows.join(whole, "id")


def _split(tables: Tables, changes: pl.DataFrame) -> Tables:
    recorded, whole = (mc.split(each, "X", "cause", censored=0, id="id", changes=changes) for each in tables)
    return recorded, whole


def hastened_treatment(rng: Rng, n: int) -> Tables:
    x = rng.standard_normal(n)
    begins, untreated = _life(rng, 1.5 * x + 0.7), _life(rng, 0.8 * x)
    life = np.where(untreated < begins, untreated, begins + _life(rng, 0.8 * x - 0.6))
    whole = first_of(rng, life, id=np.arange(n), arm=np.zeros(n), x=x)
    return _split(blanked(rng, whole, x=0.55), whole.select("id", X=begins, arm=1.0))


def repeated_marker(rng: Rng, n: int) -> Tables:
    x, visits = rng.standard_normal(n), 0.6 * np.arange(6)[:, None]
    z = (0.15 + 0.3 * visits) * x + rng.standard_normal((6, n))
    waits = _life(rng, 0.5 * x + 0.5 * z)
    whole = first_of(rng, np.where(waits < 0.6, visits + waits, np.inf).min(axis=0), id=np.arange(n), z=z[0], x=x)
    changes = pl.DataFrame({"id": np.tile(np.arange(n), 5), "X": np.repeat(visits[1:], n), "z": z[1:].ravel()})
    return _split(blanked(rng, whole, x=0.55), changes)


@dataclass(frozen=True)
class Design:
    name: str
    draw: Callable[[Rng, int], Tables]
    right: str = "arm + x"
    function: str = "cox"
    options: Mapping[str, Any] = field(default_factory=dict)
    outcome: str = ""  # what else the outcome names

    def coefficients(self, df: pl.DataFrame, **more: Any) -> pl.DataFrame:
        formula = f"Surv(X, cause, event=1, censored=0{self.outcome}) ~ {self.right}"
        return getattr(mc, self.function)(df, formula, missing="impute", **self.options, **more).to_polars()


_SEVERAL = ", entry=start, id=id"
_VARYING_SPLINE = {"distribution": "spline", "df": 2, "varying": "x"}
DESIGNS = (
    Design("x rises with z in one arm, and falls in the other", crossed_slopes, "arm * z + x"),
    Design("x hastens dropout in one arm", dropout_in_one_arm),
    Design("both ends of x hasten the other cause", bent_other_cause),
    Design("of two other causes, one loses x", two_other_causes),
    Design("an auxiliary rises with x in one arm alone", crossed_auxiliary, options={"auxiliary": "marker"}),
    Design("a cluster's mean of x acts otherwise than x", cluster_means, options={"cluster": "site"}),
    Design("x predicts which deaths have no date", undated_too, "arm + z + x"),
    Design("x is 0 in those who never smoked, and both are missing", pack_years, "z + smokes + x"),
    Design("x predicts death within days, when it is seldom recorded", early_deaths),
    Design("x is never known in the 28% who leave first", first_exits, "arm + z + x"),
    Design("x is known in 8% of one arm", scarce_in_one_arm),
    Design("x is known in 15% of the events, which are few", scarce_in_the_event),
    Design("x was not recorded in the first eight of twenty years", unrecorded_years, "year + arm + x"),
    Design("one hospital of three never records x", unrecorded_hospital, "C(site) + z + x"),
    Design("a third of the clusters never record x", unrecorded_clusters, "arm + z + x", options={"cluster": "site"}),
    Design("x and z are correlated at 0.97, and missing together", close_correlates, "arm + z + x"),
    Design("x hastens the start of a treatment", hastened_treatment, outcome=_SEVERAL),
    Design("a marker's later values follow x", repeated_marker, "z + x", outcome=_SEVERAL),
    Design("two types of repeated event share a frailty", shared_frailty, outcome=_SEVERAL),
    Design("x hastens dropout, and the `lost` lack it", flagged_dropouts, outcome=", lost=lost"),
    Design("x acts in a short first period", early_effect, options={"periods": {"x": [0.1]}}),
    Design("a Fine–Gray model", subdistribution, function="fine_gray"),
    Design("log-normal times", lognormal, function="parametric", options={"distribution": "lognormal"}),
    Design("x acts on a Weibull's shape", varying_shape, function="parametric", options={"varying": "x"}),
    Design("x acts on a spline's shape", crossing_hazards, function="parametric", options=_VARYING_SPLINE),
)


def whole_run(rng: Rng, design: Design) -> Array:
    return design.coefficients(design.draw(rng, 50_000)[1])["estimate"].to_numpy()


def imputed_run(rng: Rng, design: Design, truth: tuple[float, ...]) -> Array:
    frame = design.coefficients(design.draw(rng, 2000)[0], n_imputations=10, seed=int(rng.integers(2**31)))
    return np.array([frame["estimate"].to_numpy() - truth, frame["std_err"].to_numpy(), covers(frame, np.array(truth))])


def working_models(run: Run) -> Iterator[str]:
    rows = []
    for design in run.some(DESIGNS):
        truth = tuple(run.repeat(20, whole_run, design).mean(axis=0).round(5).tolist())
        error, std_err, hits = run.repeat(400, imputed_run, design, truth).swapaxes(0, 1)
        rows.append([design.name, f"{np.abs(error.mean(axis=0) / std_err.mean(axis=0)).max():.2f}", span(hits)])
    headers = ["design", "largest bias ÷ standard error", "each coefficient covers"]
    yield markdown(f"2,000 subjects and 10 imputations, {run.count(400):,} runs", headers, rows)


if __name__ == "__main__":
    main(__doc__, [working_models])
