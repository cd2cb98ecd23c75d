"""Formulas for ρ and m themselves: Lu and Liang's (2008) two parametric estimators beside the default."""

from statsmodels.iolib.summary2 import summary_col

import polars_misscens as mc

model = mc.AdditiveHazards.from_formula("Surv(X, delta, xi) ~ sex + age", mc.simulate(1000, seed=1))
logistic = mc.Logistic("X + sex + age")
fits = {
    "default": model.fit(),
    "weighted": model.fit(method="ipw", observed_model=logistic),
    "doubly robust": model.fit(observed_model=logistic, event_model=logistic),
}
print(summary_col(list(fits.values()), model_names=list(fits)))
