"""Weights that depend on the outcome, beside unknown causes."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import quiet, same
from validation.remedy_designs import case_cohort, dates_by_cause

OUTCOME = "Surv(X, cause, event=1, censored=0)"
DESIGNS = {"dates": (dates_by_cause, {}), "sampled": (case_cohort, {"sampling_weights": "sampled"})}


def ended(rng, options):
    """Half the causes are unknown, at random, and a quarter of the known non-events are kept."""
    full = rng.integers(1, 3, 2000)
    cause = np.where(rng.random(2000) < 0.5, np.nan, full)
    df = pl.DataFrame({"X": rng.random(2000), "cause": cause, "z": rng.normal(size=2000)}, nan_to_null=True)
    df = df.with_columns(w=np.where(cause == 2, 4.0 * (rng.random(2000) < 0.25), 1.0))
    table = mc.cumulative_incidence(df, "X", "cause", event=1, censored=[], sampling_weights="w", **options).at(0.9)
    return table["incidence"][0] - 0.45, table["std_err"][0]


@pytest.mark.parametrize("options", [{}, {"auxiliary": "z"}, {"method": "aipw"}], ids=str)
def test_an_incidence_is_unbiased_and_has_its_standard_error(options):
    rng = np.random.default_rng(0)
    errors, std_errs = np.transpose([ended(rng, options) for _ in range(200)])
    assert abs(errors.mean()) < 0.3 * errors.std() and 0.87 < std_errs.mean() / errors.std() < 1.15


@pytest.mark.parametrize("auxiliary", [None, "age"])
@pytest.mark.parametrize("design", DESIGNS)
def test_groups_are_separate_fits_and_weights_are_copies(design, auxiliary):
    (draw, options), rng = DESIGNS[design], np.random.default_rng(0)
    even = dates_by_cause(rng, 300, False).drop_nulls("X").with_columns(sampled=1.0)
    groups = [draw(rng, 500, False), even, draw(rng, 300, False)]
    df = pl.concat([each.with_columns(g=index) for index, each in enumerate(groups)], how="diagonal")
    df = df.with_columns(w=rng.integers(1, 4, df.height))

    def table(rows, **more):
        with quiet():
            return mc.km_mar(rows, OUTCOME, by="g", auxiliary=auxiliary, cov_type="robust", **options, **more).at(0.7)

    together = table(df, weights="w")
    same(together, pl.concat(table(each, weights="w") for each in df.partition_by("g")), 1e-7)
    same(together, table(df[np.repeat(np.arange(df.height), df["w"])].reverse()), 1e-7)
