"""The standard errors of the sieve's curve, which come from its influence curve (van der Laan and McKeague 1998)."""

from dataclasses import replace

import numpy as np

from ...core import Array, segment_index, segment_sums, spread
from ...inference.analysis import Analysis
from ...inference.paths import Path
from ...inference.sandwich import OfCurve, Products


class SievePath(Path):
    def products(self, analysis: Analysis, of_curve: OfCurve) -> Products:
        """A subject acts through its own row, through the mass of its interval, and through the overall share."""
        sieve, rows = analysis.sieve, analysis.completed
        assert sieve is not None
        sample, frequency = rows.sample, rows.sample.frequency
        interval = np.unique(segment_index(sample.bounds) * len(sample) + sieve.interval, return_inverse=True)[1]

        def over_interval(values: Array) -> Array:
            return np.bincount(interval, frequency * values)[interval]

        own = of_curve(rows)
        total = own.products(None, 1 / frequency)
        total += own.products(interval, None, 2 * sieve.on_interval + over_interval(sieve.on_interval**2))
        stand_ins = replace(rows, events=sieve.stand_in * rows.risk_weight, risk=np.zeros(len(sample)))
        moved = of_curve(stand_ins).summed(np.ones(len(sample)))
        shared = own.summed(sieve.on_share + over_interval(sieve.on_share * sieve.on_interval))
        share_variance = spread(segment_sums(frequency * sieve.on_share**2, sample.bounds), own.risk.bounds)
        total += moved[:, None] * (2 * shared + share_variance * moved)
        return Products((total + total.swapaxes(0, 1)) / 2)
