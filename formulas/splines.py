"""A smooth effect, by a natural cubic spline. Predictions reuse its knots."""

import polars_misscens as mc

fit = mc.simulate(2000, seed=1).misscens.cox("Surv(X, delta, xi) ~ sex + cr(age, df=3, constraints='center')")
print(fit.wald_test_terms())
print(fit.predict({"sex": "F", "age": [45, 55, 65, 75]}, times=3))
