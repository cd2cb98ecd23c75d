"""Studies with half the rows incomplete and a third of the causes unknown.

`x` is a skewed number, `g` a factor and `z` a complete number, and all three are dependent. The hazard ratio is 2.5 for
a unit of `x` and for the level `c`. Being missing depends on the time, on `z` and on what is seen of the cause.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from .harness import Array, Rng

STRONG = np.log(2.5)
EVENT, EVERY = "Surv(X, cause, event=1, censored=0)", "Surv(X, cause, censored=0)"
_FIRST = {"g[T.b]": 0.5, "g[T.c]": STRONG, "x": STRONG, "z": -0.4}
_SECOND = {"g[T.b]": 0.5, "g[T.c]": 0.0, "x": -0.4, "z": 0.3}


@dataclass(frozen=True)
class Design:
    name: str
    function: str = "cox"
    right: str = "x + g + z"

    @property
    def formula(self) -> str:
        return f"{EVERY if self.function == 'cause_specific_cox' else EVENT} ~ {self.right}"

    @property
    def truth(self) -> dict[str, float]:
        if self.function == "cause_specific_cox":
            return {f"{cause}:{k}": v for cause, own in ((1, _FIRST), (2, _SECOND)) for k, v in own.items()}
        if self.function == "additive_hazards":
            return {"g[T.b]": 0.15, "g[T.c]": 0.3, "x": 0.3, "z": 0.05}
        if self.name == "interaction and square":
            return _FIRST | {"x:g[T.b]": -0.5, "x:g[T.c]": 0.0, "I(x ** 2)": -0.08}
        return {name: value for name, value in _FIRST.items() if name[0] in self.right}

    def _hazard(self, x: Array, g: Array, z: Array) -> Array:
        """For Fine and Gray, the relative one."""
        if self.function == "additive_hazards":
            return 0.2 + 0.3 * x + np.array([0, 0.15, 0.3])[g] + 0.05 * z
        linear = STRONG * (x - 1) + np.array([0, 0.5, STRONG])[g] - 0.4 * z
        if self.name == "interaction and square":
            linear += -0.5 * x * (g == 1) - 0.08 * x**2
        return np.exp(linear) * (0.65 if self.function == "fine_gray" else 0.3)

    def risk(self, x: Array, g: Array, z: Array, time: float) -> Array:
        """What the model predicts: net survival, or the first cause's incidence."""
        hazard = self._hazard(x, g, z)
        if self.function == "fine_gray":
            return -np.expm1(hazard * np.log1p(0.4 * np.expm1(-time)))
        if self.function != "cause_specific_cox":
            return np.exp(-hazard * time)
        total = hazard + _other(x, g, z)
        return hazard / total * -np.expm1(-total * time)

    def covariates(self, rng: Rng, n: int) -> tuple[Array, Array, Array]:
        z, noise = rng.normal(size=n).clip(-3, 3), rng.normal(size=n)
        x = np.exp(0.3 * z + (0.9 if self.name == "long tail" else 0.6) * noise)
        if self.name == "sharp edge":
            x = 0.5 * z + rng.exponential(size=n)
        log_odds = np.array([0 * z, 0.5 * z - 0.2 + 0.3 * np.minimum(x, 3), -0.5 * z - 0.3])
        return x, (log_odds + rng.gumbel(size=(3, n))).argmax(axis=0), z

    def draw(self, rng: Rng, n: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The table with all its covariates, and as it is seen."""
        x, g, z = self.covariates(rng, n)
        hazard, end = self._hazard(x, g, z), rng.uniform(0, 4, n)
        first, second = rng.exponential(size=n) / hazard, rng.exponential(size=n) / _other(x, g, z)
        if self.function == "fine_gray":
            share = np.expm1(-first) / 0.4  # `first` is the baseline's cumulative hazard at the event, if there is one
            first, second = (
                np.where(share > -1, -np.log1p(share.clip(-1 + 1e-12)), np.inf),
                np.where(share > -1, np.inf, second / 3),
            )
        if self.name == "x moves all else":
            second = np.where(x > 1, 1.5 * rng.weibull(0.6, n), 1.6 * rng.weibull(3, n))
            end = np.minimum(end, rng.exponential(3 / x))
        time, cause = np.min([end, first, second], axis=0), np.argmin([end, first, second], axis=0)
        log_odds = (
            1.1 - 0.5 * time + 0.3 * z - (0.7 * (np.minimum(x, 4) - 1.3) if self.name == "x moves all else" else 0)
        )
        known = (cause == 0) | (rng.random(n) < expit(log_odds)) | (self.name == "all causes known")
        missing = expit(-1.2 + 1.2 * ((cause == 1) & known) + 0.4 * (cause > 0) - 0.5 * time + 0.4 * z)
        full = pl.DataFrame({"X": time, "cause": cause, "x": x, "g": np.array(["a", "b", "c"])[g], "z": z})
        full = full.with_columns(pl.when(pl.Series(known)).then("cause"))
        return full, full.with_columns(pl.when(pl.Series(rng.random(n) > missing)).then(name) for name in "xg")


def _other(x: Array, g: Array, z: Array) -> Array:
    return 0.3 * np.exp(-0.4 * (x - 1) + 0.5 * (g == 1) + 0.3 * z)


MODELS = [
    Design("Cox"),
    Design("cause-specific", "cause_specific_cox"),
    Design("Fine–Gray", "fine_gray"),
    Design("additive", "additive_hazards"),
]
HARD = [
    Design("long tail"),
    Design("sharp edge"),
    Design("interaction and square", right="x * g + I(x ** 2) + z"),
    Design("x moves all else"),
]
ALL_KNOWN = Design("all causes known")
