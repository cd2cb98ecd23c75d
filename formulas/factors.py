"""Factors: an Enum's first level is the reference, and C() makes levels of numbers."""

import polars as pl

import polars_misscens as mc

df = mc.simulate(1000, seed=1).with_columns(
    pl.col("sex").cast(pl.Enum(["M", "F"])), decade=(pl.col("age") // 10 * 10).cast(int)
)
fit = df.misscens.cox("Surv(X, delta, xi) ~ sex + C(decade, Treatment(60))")
print(fit.summary())
print(fit.wald_test_terms())
