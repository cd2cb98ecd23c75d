"""NumPy's functions, your own through `context`, and Q() for a name that is no Python name."""

import polars_misscens as mc

df = mc.simulate(1000, seed=1).rename({"X": "follow-up (years)"})
outcome = "Surv(Q('follow-up (years)'), delta, xi)"
print(df.misscens.cox(f"{outcome} ~ np.log(age)").hazard_ratios())

context = {"decades": lambda age: age / 10, "retirement": 65}
fit = df.misscens.cox(f"{outcome} ~ decades(age) + I(age >= retirement)", context=context)
print(fit.predict({"age": [50, 70]}, times=2))
