"""The models that a user can name for ρ, the probability of a known outcome, and m, the probability of the event."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Any, Literal

from ...errors import check_choice
from .windows import KERNELS


def check_bandwidth(value: Any) -> None:
    for each in value.values() if isinstance(value, Mapping) else [value]:
        if isinstance(each, bool) or not isinstance(each, Real) or not float(each) > 0:
            raise ValueError(f"A `bandwidth` is a positive number, or a dict of them by variable, not {value!r}.")


@dataclass(frozen=True)
class Kernel:
    """A Nadaraya-Watson local mean. Discrete variables split the rows into cells that are smoothed apart.

    Parameters
    ----------
    kernel
        `"uniform"`, `"epanechnikov"`, `"biweight"`, `"gaussian"` or `"gaussian4"`, which is (3 − u²)φ(u)/2.
    bandwidth
        One number, or a dict with one for each continuous variable, time included. Without it, a cell of n
        rows with d continuous variables gets 2·n^(−1/(d + 2)) on the rank scale, and every window gets half
        an observation at the cell's mean.
    scale
        `"rank"` replaces each value by its mid-rank in the cell, scaled to (0, 1). `"raw"` uses its own units.

    Examples
    --------
    >>> model = mc.Kernel("gaussian", bandwidth={"X": 0.3, "age": 10}, scale="raw")
    >>> curve = mc.simulate(300, seed=1).misscens.km_mar("X", "delta", "xi", auxiliary="age", event_model=model)
    """

    kernel: Literal["uniform", "epanechnikov", "biweight", "gaussian", "gaussian4"] = "biweight"
    bandwidth: float | Mapping[str, float] | None = None
    scale: Literal["rank", "raw"] = "rank"

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, list(KERNELS))
        check_choice("scale", self.scale, ("rank", "raw"))
        if self.bandwidth is not None:
            check_bandwidth(self.bandwidth)

    def __str__(self) -> str:
        width = "default bandwidth" if self.bandwidth is None else f"bandwidth {self.bandwidth}"
        return f"Kernel ({self.kernel}, {self.scale} scale, {width})"


@dataclass(frozen=True)
class Logistic:
    """Logistic regression, or multinomial for several causes.

    Parameters
    ----------
    formula
        A right side such as `"X + sex"`, fitted with no penalty. `"1"` gives every row the same probability.
        Without it, the fit is smooth and additive in everything that is conditioned on, with a light ridge.

    Examples
    --------
    >>> df = mc.simulate(300, seed=1)
    >>> fit = df.misscens.cox("Surv(X, delta, xi) ~ sex", observed_model=mc.Logistic("X + sex"))
    """

    formula: str | None = None

    def __post_init__(self) -> None:
        if self.formula is not None and (not isinstance(self.formula, str) or "~" in self.formula.strip()[1:]):
            raise ValueError(f"`Logistic` takes the right side of a formula, such as 'X + sex', not {self.formula!r}.")

    def __str__(self) -> str:
        return "Logistic (smooth, additive)" if self.formula is None else f"Logistic ({self.formula})"


@dataclass(frozen=True)
class Partition:
    """The share within each interval of time, within cells of the discrete variables.

    Parameters
    ----------
    intervals
        A number of intervals of equal count, or increasing cuts a₀, a₁, ..., which give [a₀, a₁], (a₁, a₂], ...
        and an open interval beyond the last. Without it there are about √n of equal count.

    Examples
    --------
    >>> df = mc.simulate(300, seed=1)
    >>> curve = df.misscens.km_mar("X", "delta", "xi", method="sieve", observed_model=mc.Partition([0, 0.5, 1, 2]))
    """

    intervals: int | Sequence[float] | None = None

    def __post_init__(self) -> None:
        given: Any = self.intervals
        if isinstance(given, Iterable) and not isinstance(given, str):
            cuts = [float(cut) for cut in given]
            if not cuts or not all(cut >= 0 for cut in cuts) or cuts != sorted(cuts) or cuts[0] == inf:
                raise ValueError(f"The cuts of a `Partition` must be increasing times, not {cuts}.")
            object.__setattr__(self, "intervals", tuple(cuts))
        elif given is not None and (isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1):
            raise ValueError(f"`Partition` takes a number of intervals or a list of cuts, not {given!r}.")

    def __str__(self) -> str:
        if isinstance(self.intervals, Sequence):
            return f"Partition (of time, at {len(self.intervals)} cuts)"
        return f"Partition (of time, into {self.intervals or 'about sqrt(n)'} intervals)"


@dataclass(frozen=True)
class Learner:
    """Cross-fit a classifier in the style of scikit-learn, with `fit` and `predict_proba`. It needs `method="aipw"`.

    Parameters
    ----------
    classifier
        It is cloned for each fold and never changed. Its features are the time, the continuous variables, and
        an indicator for each level of the discrete ones. The fit's `seed` shuffles its rows, and sets each
        `random_state` in it that is None. A `Pipeline` or a search passes weights on to its last step.
    folds
        The number of folds, which are drawn with the fit's `seed`. A cluster stays in one fold.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> learner = mc.Learner(LogisticRegression(), folds=5)
    >>> fit = mc.simulate(300, seed=1).misscens.cox("Surv(X, delta, xi) ~ sex", event_model=learner)
    """

    classifier: Any
    folds: int = 5

    def __post_init__(self) -> None:
        if isinstance(self.classifier, type) or not all(hasattr(self.classifier, m) for m in ("fit", "predict_proba")):
            raise ValueError("`Learner` takes a classifier object with the methods `fit` and `predict_proba`.")
        if not isinstance(self.folds, Integral) or self.folds < 2:
            raise ValueError(f"`folds` must be a whole number of at least 2, not {self.folds!r}.")

    @classmethod
    def _saved(cls, folds: int) -> "Learner":
        """A learner as it is loaded. Its classifier is never saved, but the probabilities that it gave are."""
        learner = object.__new__(cls)
        vars(learner).update(classifier=None, folds=folds)
        return learner

    def __str__(self) -> str:
        return f"Learner ({type(self.classifier).__name__}, {self.folds} folds)"


Model = Kernel | Logistic | Partition | Learner
