"""Age as the time scale: each subject comes under observation at its age at the start."""

import polars as pl

import polars_misscens as mc

df = mc.simulate(2000, seed=1).with_columns(age_at_exit=pl.col("age") + pl.col("X"))
fit = df.misscens.additive_hazards("Surv(age_at_exit, delta, xi, entry=age) ~ sex", auxiliary="X", tau=80)
print(fit.summary())
