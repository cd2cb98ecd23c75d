"""Large samples in which values are hidden at random, so that a fit can be set beside that to the whole table.

A bias that does not shrink with the sample is lost among the errors of a small study, and plain to see here.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl
from scipy.special import expit

from .harness import Array, Rng

FUNCTIONS = ("cox", "additive_hazards", "cause_specific_cox", "fine_gray")
RIGHT_SIDES = {"discrete": "flag + g", "continuous": "x + z", "mixed": "x + g", "alone": "x"}
AUXILIARIES = {
    "none": [],
    "noise": ["coin"],
    "proxies": ["proxy", "high"],  # of the incomplete covariate
    "consequences": ["autopsy", "stay"],  # of the outcome, and of the incomplete covariate too
}


@dataclass(frozen=True)
class Design:
    function: str
    covariates: str
    auxiliaries: str
    unknown: bool  # whether a third of the causes are
    tied: bool = False

    @property
    def name(self) -> str:
        return ", ".join([self.function, self.covariates, self.auxiliaries] + ["unknown"] * self.unknown) + (
            ", tied" * self.tied
        )

    @property
    def formula(self) -> str:
        event = "" if self.function == "cause_specific_cox" else "event=1, "
        return f"Surv(X, cause, {event}censored=0) ~ {RIGHT_SIDES[self.covariates]}"

    @property
    def auxiliary(self) -> list[str]:
        return AUXILIARIES[self.auxiliaries]

    def _effects(self, cause: int) -> dict[str, float]:
        if cause == 2:
            effects = {"flag": -0.3, "g[T.b]": 0.2, "g[T.c]": 0.0, "x": -0.2, "z": 0.2}
        elif self.function == "additive_hazards":
            effects = {"flag": 0.3, "g[T.b]": 0.1, "g[T.c]": 0.25, "x": 0.2, "z": 0.05}
        else:
            effects = {"flag": 0.8, "g[T.b]": 0.3, "g[T.c]": 0.7, "x": 0.6, "z": -0.3}
        terms = RIGHT_SIDES[self.covariates].split(" + ")
        return {name: value for name, value in effects.items() if name.partition("[")[0] in terms}

    @property
    def truth(self) -> dict[str, float]:
        if self.function != "cause_specific_cox":
            return self._effects(1)
        return {f"{cause}:{name}": value for cause in (1, 2) for name, value in self._effects(cause).items()}

    def draw(self, rng: Rng, n: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The table with all its covariates, and with the first hidden in about a third of the rows."""
        z, g = rng.normal(size=n).clip(-3, 3), rng.integers(3, size=n)
        x = np.exp(0.5 * rng.normal(size=n).clip(-3, 3) + 0.15 * z + 0.1 * g)
        flag = 1.0 * (rng.random(n) < expit(0.5 * g - 1))
        columns = {"flag": flag, "g[T.b]": g == 1, "g[T.c]": g == 2, "x": x, "z": z}
        linear = [sum(value * columns[name] for name, value in self._effects(k).items()) for k in (1, 2)]
        time, cause = self._outcomes(rng, np.array(linear))
        time = np.ceil(time * 12) / 12 if self.tied else time

        incomplete = "flag" if self.covariates == "discrete" else "x"
        score = (columns[incomplete] - columns[incomplete].mean()) / columns[incomplete].std()
        auxiliaries = {
            "coin": rng.integers(2, size=n),
            "proxy": score + rng.normal(size=n),
            "high": 1 * (score + 0.5 * rng.normal(size=n) > 0),
            "autopsy": 1 * (rng.random(n) < expit(2 * (cause == 1) - 1 + 0.3 * score)),
            "stay": np.log(time) + 0.3 * score + rng.normal(size=n),
        }
        lead = np.tanh(auxiliaries[self.auxiliary[0]]) if self.auxiliary else 0
        known = (cause == 0) | (rng.random(n) < expit(1.1 - 0.4 * time + 0.3 * lead)) | (not self.unknown)
        hidden = rng.random(n) < expit(-0.9 + 0.7 * ((cause == 1) & known) - 0.3 * time + 0.6 * lead)
        full = pl.DataFrame({"X": time, "cause": cause, "flag": flag, "x": x, "z": z, **auxiliaries})
        full = full.with_columns(pl.when(pl.Series(known)).then("cause"), g=np.array(["a", "b", "c"])[g])
        return full, full.with_columns(pl.when(pl.Series(~hidden)).then(incomplete))

    def _outcomes(self, rng: Rng, linear: Array) -> tuple[Array, Array]:
        n = linear.shape[1]
        hazard = 0.2 + linear[0] if self.function == "additive_hazards" else 0.2 * np.exp(linear[0])
        first, second = rng.exponential(size=n) / hazard, rng.exponential(size=n) / (0.3 * np.exp(linear[1]))
        if self.function == "fine_gray":  # `first` is the baseline's cumulative hazard at the event, if there is one
            share = np.expm1(-first / 5) / 0.3
            first = np.where(share > -1, -np.log1p(share.clip(-1 + 1e-12)), np.inf)
            second = np.where(share > -1, np.inf, second / 3)
        times = np.array([rng.uniform(0, 4, n), first, second])
        return times.min(axis=0), times.argmin(axis=0)


DESIGNS = [Design(*each) for each in product(FUNCTIONS, RIGHT_SIDES, AUXILIARIES, (False, True), (False, True))]
