"""The estimators for competing causes written out, with n × n arrays. Nothing here imports the library.

Each takes a weight for every row, so that a difference quotient gives the row's influence.
"""

import numpy as np
from scipy.linalg import expm


def partial_likelihood(time, z, events, at_risk):
    """β, Breslow's steps, the information and g. `at_risk[i, j]` is the weight of row j at the time of row i."""
    beta = np.zeros(z.shape[1])
    for _ in range(12):
        shares = at_risk * np.exp(z @ beta)
        total = shares.sum(axis=1)
        mean = shares @ z / total[:, None]
        information = (z.T * ((events / total) @ shares)) @ z - (mean.T * events) @ mean
        beta = beta + np.linalg.solve(information, events @ (z - mean))
    return beta, events / total, information, z - mean


def cause_specific(time, z, events, weight, entry=-1.0):
    at_risk = ((time >= time[:, None]) & (entry < time[:, None])) * weight
    return [partial_likelihood(time, z, each * weight, at_risk) for each in events]


def absolute_risk(time, fits, profiles, end):
    """Of shape (profiles, causes)."""
    states, relative = np.zeros((len(profiles), 3)), np.exp(profiles @ np.array([each[0] for each in fits]).T)
    states[:, 0], level, highest = 1, np.zeros(2), np.zeros(2)
    for t in np.unique(time[time <= end]):
        level += [each[1][time == t].sum() for each in fits]
        rates = relative * (np.maximum(level, highest) - highest)
        highest = np.maximum(level, highest)
        generator = np.zeros((len(profiles), 3, 3))
        generator[:, 0] = np.column_stack([-rates.sum(axis=1), rates])
        states = np.einsum("na,nab->nb", states, expm(generator)) if rates.any() else states
    return states[:, 1:]


def fine_gray(time, z, events, failed, weight, stratum, group):
    def uncensored(t, own):
        times = np.unique(time[own & ~failed])
        steps = 1 - (own & ~failed & (time == times[:, None])) @ weight / ((own & (time >= times[:, None])) @ weight)
        return np.append(1, np.cumprod(steps))[np.searchsorted(times, t)]

    at_risk = 1.0 * (time >= time[:, None])
    for own in (group == each for each in set(group)):
        curve = uncensored(time, own)
        at_risk[:, own] += (time[own] < time[:, None]) * (failed - events)[own] * curve[:, None] / curve[own]
        at_risk[np.ix_(time > time[own].max(), own)] = 0
    return partial_likelihood(time, z, events * weight, at_risk * weight * (stratum == stratum[:, None]))


def influences(estimate, n):
    return np.array([(estimate(1 + step) - estimate(1 - step)) / 2e-5 for step in 1e-5 * np.eye(n)])


def gray_score(time, events, failed, group):
    """That of group 1."""
    alive, risk, score = np.ones(2), np.zeros(2), 0.0
    for t in np.unique(time):
        members = group == np.arange(2)[:, None]
        r, d, all_causes = (
            members @ (1.0 * (time >= t)),
            members @ (events * (time == t)),
            members @ (1.0 * failed * (time == t)),
        )
        if not r.all():
            break
        staying = r / alive * (1 - risk)
        score += d[1] - d.sum() * staying[1] / staying.sum()
        risk, alive = risk + alive * d / r, alive * (1 - all_causes / r)
    return score
