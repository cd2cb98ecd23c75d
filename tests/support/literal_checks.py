"""Aalen's model, the residuals and the scores, written out slowly. Nothing here imports the library."""

import numpy as np


def aalen(time, entry, z, e, v, w, times):
    """B and its variance at some times, of shape (terms, times). `z` has a row for each row of data."""
    z, value, variance = np.column_stack([np.ones(len(time)), z]), 0.0, 0.0
    for t in np.unique(time):
        at_risk = z * (w * (entry < t) * (t <= time))[:, None]
        if np.linalg.matrix_rank(at_risk) == z.shape[1]:
            g = np.linalg.solve(at_risk.T @ z, z[time == t].T)
            value += np.outer(g @ e[time == t], times >= t)
            variance += np.outer(g**2 @ v[time == t], times >= t)
    return value, variance


def cox_residuals(time, entry, z, e, beta):
    """The martingale and Schoenfeld residuals under Breslow's rule, the score residuals, and the information."""
    expected, schoenfeld, score, information = np.zeros(len(time)), np.zeros(z.shape), np.zeros(z.shape), 0.0
    for t in np.unique(time[e > 0]):
        share = np.exp(z @ beta) * (entry < t) * (t <= time)
        share, here = share / share.sum(), e * (time == t)
        centred = z - share @ z
        expected += here.sum() * share
        schoenfeld += here[:, None] * centred
        score += (here - here.sum() * share)[:, None] * centred
        information += here.sum() * (centred.T * share) @ centred
    return e - expected, schoenfeld, score, information


def scores(time, e, failed, w, p, at):
    """The AUC, the Brier score and the concordance. `failed` is the part of each row that failed of any cause."""

    def uncensored(t, strictly):
        steps = [u for u in np.unique(time) if (u < t if strictly else u <= t)]
        lost = np.array([(w * (1 - failed))[time == u].sum() for u in steps])
        return np.prod(1 - lost / (lost + [w[time > u].sum() for u in steps]))

    g = np.array([uncensored(min(t, at + 1e-9), True) for t in time])
    case = w * e * (time <= at) / g
    control = w * np.where(time <= at, (failed - e) / g, 1 / uncensored(at, False))
    h, others = (p[:, None] > p) + (p[:, None] == p) / 2, 1 - np.eye(len(p))
    pairs = np.outer(case, control) * others
    free = (time > time[:, None]) + (time == time[:, None]) * (1 - e) * others
    comparable = case[:, None] * w * (free / g[:, None] + (time < time[:, None]) * (failed - e) / g)
    brier = (case @ (1 - p) ** 2 + control @ p**2) / w.sum()
    return np.array([(pairs * h).sum() / pairs.sum(), brier, (comparable * h).sum() / comparable.sum()])
