"""Each stratum has its own baseline. The log-rank test takes strata too."""

import polars_misscens as mc

df = mc.simulate(1000, seed=1)
fit = df.misscens.cox("Surv(X, delta, xi) ~ age + strata(sex)")
print(fit.baseline([1, 2, 4]))
print(fit.test_ph())
print(df.misscens.logrank("Surv(X, delta, xi) ~ sex + strata(age > 60)").summary())
