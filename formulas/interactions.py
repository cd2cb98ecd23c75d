"""An interaction, and a test of the slope within one level."""

import polars_misscens as mc

fit = mc.simulate(1000, seed=1).misscens.additive_hazards("Surv(X, delta, xi) ~ sex * center(age)")
print(fit.summary())
print(fit.t_test("center(age) + sex[T.M]:center(age) = 0"))
