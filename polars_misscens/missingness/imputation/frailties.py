"""A gamma frailty in the working hazards, for each cluster, and for each subject where failures repeat.

Without it, whatever makes a unit fail sooner would be put down to its missing values, and exaggerate their effect. The
causes' frailties are independent here, so the tilt is always fitted beside them, and allows for any correlation.
"""

import numpy as np

from ...core import CENSORED, Array, Sample, example_rows
from .fits import choose

_SHAPES = np.append(1e4, 2.0 ** np.arange(6, -2.1, -0.5))[:, None]  # the inverse variances that are weighed


class Frailties:
    def __init__(self, sample: Sample) -> None:
        self.units: list[tuple[Array, Array | None, Array]] = []  # each row's, its weight there, and each one's copies
        if sample.cluster is not None:
            self.units.append((sample.cluster, sample.weight, np.ones(sample.cluster.max() + 1)))
        if sample.subject is not None and np.bincount(sample.subject, sample.state != CENSORED).max() > 1:
            copies = sample.frequency[example_rows(sample.subject, int(sample.subject.max()) + 1)]
            self.units.append((sample.subject, None, copies))

    def redraw(self, present: Array, leaves: Array, expected: Array, generator: np.random.Generator) -> Array:
        """Draw one cause's frailties, of shape (kinds of unit, rows). `expected` is under the `present` ones."""
        from scipy.special import gammaln

        present = present.copy()
        for index, (unit, weight, copies) in enumerate(self.units):
            expected = expected / present[index]
            seen, due = (
                np.bincount(unit, x if weight is None else x * weight, len(copies)) for x in (leaves, expected)
            )
            terms = gammaln(_SHAPES + seen) - gammaln(_SHAPES) + _SHAPES * np.log(_SHAPES)
            terms -= (_SHAPES + seen) * np.log(_SHAPES + due)
            [shape] = _SHAPES[choose(terms @ copies[:, None], generator)[0]]
            drawn = generator.gamma(shape + seen, 1 / (shape + due)) + 1e-9
            present[index] = (drawn / np.average(drawn, weights=copies))[unit]
            expected = expected * present[index]
        return present
