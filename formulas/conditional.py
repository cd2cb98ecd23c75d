"""No model for the effects: a kernel over age, and an exact match on sex."""

import polars_misscens as mc

fit = mc.simulate(2000, seed=1).misscens.conditional_survival("Surv(X, delta, xi) ~ sex + age")
print(fit.summary())
print(fit.curve({"sex": "F", "age": 60}).at([1, 2], interval="likelihood"))
