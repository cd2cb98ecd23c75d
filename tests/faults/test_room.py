"""A job that memory could not hold is refused before its tables are made."""

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import polars_misscens as mc
from polars_misscens.core import memory
from tests.support.checks import peak_megabytes, quiet

EVENT, CAUSES = "Surv(X, cause, event=1, censored=0)", "Surv(X, cause, censored=0)"
ROBUST = {"cov_type": "robust"}


def wide(n, levels=2, causes=2):
    generator = np.random.default_rng(0)
    df = pl.DataFrame({"X": generator.exponential(1, n), "age": generator.normal(size=n), "id": np.arange(n)})
    cause = pl.when(pl.Series(generator.random(n) < 0.9)).then(pl.Series(generator.integers(0, causes + 1, n)))
    return df.with_columns(cause=cause, site=pl.format("s{}", pl.col("id") % levels))


def pooled(name):
    df = wide(200).with_columns(pl.when(pl.col("id") > 20).then("age"))
    return getattr(mc, name)(df, f"{EVENT} ~ age", missing="impute", n_imputations=2)


JOBS = {
    "cox": lambda: mc.cox(wide(110_000, 2000), f"{EVENT} ~ site"),
    "robust": lambda: mc.additive_hazards(wide(110_000, 1000), f"{EVENT} ~ site", **ROBUST),
    "fine_gray": lambda: mc.fine_gray(wide(110_000, 1000), f"{EVENT} ~ site"),
    "formula for m": lambda: mc.km_mar(wide(110_000, 1000), EVENT, event_model=mc.Logistic("site")),
    "causes": lambda: mc.cumulative_incidence(wide(400_000, causes=100), CAUSES),
    "causes by columns": lambda: mc.cause_specific_cox(wide(50_000, 20, 100), f"{CAUSES} ~ site"),
    "pairs of causes": lambda: mc.cause_specific_cox(wide(31_000, causes=100), f"{CAUSES} ~ age", **ROBUST),
    "logrank": lambda: mc.logrank(wide(160_000, 2000), EVENT, by="site", **ROBUST),
    "diagnose": lambda: mc.diagnose(wide(110_000, 1000), EVENT, by="site", cluster="id"),
    "learner": lambda: mc.km_mar(
        wide(200_000, 1900), EVENT, auxiliary="site", method="aipw", event_model=mc.Learner(LogisticRegression())
    ),
    "at": lambda: mc.km_mar(wide(20_000, 1000), EVENT, by="site").at(np.linspace(0, 1, 51_000)),
    "incidences": lambda: mc.fine_gray(wide(200), f"{EVENT} ~ age").predict(wide(51_000), np.linspace(0, 1, 1000)),
    "pooled": lambda: pooled("cox").predict(wide(21_000), np.linspace(0, 1, 1000)),
    "pooled incidences": lambda: pooled("fine_gray").predict(wide(21_000), np.linspace(0, 1, 1000)),
    "split": lambda: mc.split(
        wide(1000).with_columns(**{f"x{each}": 0.5 for each in range(1000)}), EVENT, id="id", at=np.linspace(0, 1, 400)
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_job_beyond_the_limit_is_refused_in_little_memory(job, monkeypatch):
    def refused():
        with quiet(), pytest.raises(mc.DataError, match=r"too many for the memory: .* the limit in 8 GB is"):
            JOBS[job]()

    monkeypatch.delenv("POLARS_MISSCENS_MEMORY_GB", raising=False)
    assert peak_megabytes(refused) < 300


@pytest.mark.parametrize(("size", "limit"), [("24", 300), ("2", 25)])
def test_the_limit_follows_the_stated_memory(size, limit, monkeypatch):
    monkeypatch.setenv("POLARS_MISSCENS_MEMORY_GB", size)
    memory.check_room(limit, 100, "Rows", "Use fewer.")
    with pytest.raises(
        mc.DataError, match=f"the limit in {size} GB is {limit}. Use fewer. .*POLARS_MISSCENS_MEMORY_GB"
    ):
        memory.check_room(limit + 1, 100, "Rows", "Use fewer.")
    monkeypatch.setenv("POLARS_MISSCENS_MEMORY_GB", "16G")
    with pytest.raises(ValueError, match="a number of GB"):
        memory.check_room(1, 100, "Rows", "Use fewer.")


def test_fine_gray_has_a_limit_of_its_own(monkeypatch):
    monkeypatch.setenv("POLARS_MISSCENS_MEMORY_GB", "0.001")  # for 8,750 cells
    assert mc.fine_gray(wide(1093), f"{EVENT} ~ age", censoring_by=[]).nobs == 1093
    with pytest.raises(mc.DataError, match="In `fine_gray`, 1,094 rows by 1 columns are too many for the memory"):
        mc.fine_gray(wide(1094), f"{EVENT} ~ age", censoring_by=[])
    df = wide(1000, 6).with_columns(ward=pl.int_range(pl.len()) // 200)
    assert mc.fine_gray(df, f"{EVENT} ~ age", censoring_by="site").nobs == 1000
    with pytest.raises(mc.DataError, match="and 6 censoring groups are too many .* coarser groups"):
        mc.fine_gray(df, f"{EVENT} ~ age + strata(ward)", censoring_by="site")


def test_imputation_has_a_limit_of_its_own(monkeypatch):
    monkeypatch.setenv("POLARS_MISSCENS_MEMORY_GB", "0.001")
    df = mc.simulate(1000, seed=1).with_columns(pl.when(pl.col("X") > 1).then("age"))
    with pytest.raises(mc.DataError, match="1,000 rows to impute among are too many"):
        mc.cox(df, "Surv(X, delta_full) ~ age", missing="impute")
