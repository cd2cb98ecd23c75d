"""The formulas written out slowly, with n × n arrays and loops over times. Nothing here imports the library."""

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq, fsolve
from scipy.special import eval_legendre, expit
from scipy.stats import norm, rankdata

KERNELS = {
    "uniform": lambda u: (abs(u) <= 1) / 2,
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2) * (abs(u) <= 1),
    "biweight": lambda u: 15 / 16 * (1 - u**2) ** 2 * (abs(u) <= 1),
    "gaussian": norm.pdf,
    "gaussian4": lambda u: (3 - u**2) * norm.pdf(u) / 2,
}


def kernel_model(columns, cells, kernel, widths, scale="raw", prior=0.0):
    """Gives fit(y, weight, rows): Nadaraya-Watson within each cell of `rows`."""

    def fit(y, weight, rows):
        out = np.zeros(len(y))
        for cell in set(cells[rows]):
            own = rows & (cells == cell)
            k = np.ones((own.sum(), own.sum()))
            for x, h in zip(columns, widths(own.sum()) if callable(widths) else widths, strict=True):
                x = x[own] if scale == "raw" else rankdata(x[own]) / own.sum()
                k *= KERNELS[kernel]((x[:, None] - x) / h) / KERNELS[kernel](0)
            mean = np.average(y[own], weights=weight[own])
            top, bottom = k @ (weight * y)[own] + prior * mean, k @ weight[own] + prior
            out[own] = np.where(bottom == 0, mean, top / np.where(bottom == 0, 1, bottom)).clip(0, 1)
        return out

    return fit


def partition_model(time, cuts):
    interval = np.array([sum(t > cut for cut in cuts[1:]) for t in time])

    def fit(y, weight, rows):
        shares = [weight * rows * (interval == each) for each in interval]
        return np.array(
            [each @ y / each.sum() if each.any() else np.average(y, weights=weight * rows) for each in shares]
        )

    return fit


def logistic_model(design):
    def fit(y, weight, rows):
        x = np.column_stack([np.ones(len(y)), *design])
        b = fsolve(lambda b: x.T @ (weight * rows * (y - 1 / (1 + np.exp(-x @ b)))), np.zeros(x.shape[1]), xtol=1e-12)
        return 1 / (1 + np.exp(-x @ b))

    return fit


def _narrow(x):
    """Each row's bin, a quarter of the bandwidth wide, and the n × n weights of the narrow kernel."""
    reach = max(0.8 * len(x) ** 0.5, min(2 * len(x) ** (2 / 3), 12))
    bins = np.floor((rankdata(x) - 0.5) * 4 / reach + 0.5 + 1e-7)
    together = bins[:, None] == bins
    alone = together.sum(axis=1) >= max(0.75 * reach, 12)
    k = KERNELS["biweight"]((bins[:, None] - bins) / 4) * 16 / 15
    return bins, np.where(alone[:, None] | alone, together, k)


def default_on_time(time, y, learnt):
    _, k = _narrow(time)
    return (k @ (y * learnt) + 0.25 * np.average(y, weights=learnt)) / (k @ learnt + 0.25)


def for_uneven_weights(time, delta, xi, s, rho, m):
    """ρ and m on time alone, less their bias under the weights s; and the factor on v."""
    known, residual = s * xi, delta - m

    def mean(values, weights=known):
        return np.average(values, weights=weights)

    covariance, share = mean((s - mean(s)) * residual), mean(m)
    excess = covariance / mean(m * (1 - m)) * np.array([-share, 1 - share])
    heavier = (excess[1] - excess[0]) / (_narrow(time)[1] @ known)
    odds_unknown = (1 / rho - 1) * np.exp((2 - 16 / 21) * heavier * residual * xi)
    seen = known * (1 / rho - 1) * m * (1 - m)
    found, assumed = mean(s, seen), mean(s, s * (1 - rho) * m * (1 - m))
    doubt = 2 * np.linalg.norm(seen * (s - found)) / seen.sum()
    found = max(found, mean(s, known * (1 / rho - 1) * residual**2))
    factor = np.clip(assumed, found, found + doubt) / assumed
    return 1 / (1 + odds_unknown), expit(np.log(m / (1 - m)) + 16 / 21 * heavier), factor


def default_models(time, numbers, flags, delta, xi, degrees):
    """ρ, m and the share by which v is raised, where no step or interaction is added."""
    columns, ridge = [np.ones(len(xi))], [0.0]
    for x, degree in zip([time, *numbers], degrees, strict=True):
        bins = _narrow(x)[0]
        binned = np.array([x[bins == each].mean() for each in bins])
        rank = 2 * (rankdata(bins) - 0.5) / len(x) - 1
        columns += [(binned - binned.mean()) / binned.std(), *(eval_legendre(j + 1, rank) for j in range(degree))]
        ridge += [1.0, *(0.5 * (j + 1) for j in range(degree))]
    x = np.column_stack([*columns, *((0.5 - each) * 2**0.5 for each in flags)])
    ridge, k = np.array(ridge + [0.25] * len(flags)), _narrow(time)[1]

    def fit(y, learnt, weight, prior):
        b = fsolve(lambda b: x.T @ (learnt * (y - expit(x @ b))) - ridge * b, np.zeros(len(ridge)), xtol=1e-12)
        p = expit(x @ b)
        mean = np.where(k @ weight > 0, k @ (weight * p) / (k @ weight + 1e-300), 0.5)
        yes = (k @ (weight * y) + prior * mean) / (k @ (weight * p) + prior * mean)
        no = (k @ (weight * (1 - y)) + prior * (1 - mean)) / (k @ (weight * (1 - p)) + prior * (1 - mean))
        return p * yes / (p * yes + (1 - p) * no)

    rho = fit(xi, np.ones(len(xi)), np.ones(len(xi)), 4).clip(0.01)
    m = fit(delta, xi, xi * (1 - rho) / rho, 2)
    inverse = np.linalg.inv((x.T * xi * m * (1 - m)) @ x + np.diag(ridge))
    return rho, m, 2 * (m * (1 - m) * np.einsum("ij,jk,ik->i", x, inverse, x)).clip(0, 1)


def probabilities(delta, xi, failed, event_model, observed_model):
    """ρ, m and m*."""
    rho = np.where(failed, observed_model(xi, np.ones(len(xi)), failed).clip(0.01), 1)
    return rho, event_model(delta, xi, failed) * failed, event_model(delta, xi / rho, failed) * failed


def complete(method, delta, xi, rho, m, starred, odds=1.0):
    """e, w, v, and the e that variances use."""
    shifted, s = odds * m / (1 - m + odds * m), odds / (1 - m + odds * m) ** 2
    imputed, one = xi * delta + (1 - xi) * shifted, np.ones(len(xi))
    e, w = {
        "imputed": (imputed, one),
        "aipw": (imputed + xi * s * (delta - m) * (1 - rho) / rho, one),
        "ipw": (xi * delta / rho, xi / rho),
        "smoothed": (starred, one),
        "imputed_ipw": (xi * delta + (1 - xi) * starred, one),
        "complete_case": (xi * delta, xi),
    }[method]
    v = m * (1 - m) * s * (1 - rho) * (1 + s * (1 - rho) / rho) * (method != "complete_case")
    return e, w, v, imputed if method == "aipw" else e


def curve(time, rows, entry=-1.0, kernel=1.0, form="hazard"):
    """The columns of the curve's table, at each distinct time."""
    e, w, v, stable = rows
    s, hazard, log_variance, hazard_variance, out = 1.0, 0.0, 0.0, 0.0, []
    for t in np.unique(time):
        here, r = time == t, (kernel * w) @ ((entry < t) & (t <= time))
        d, plain, squared, extra = (
            (kernel * e) @ here,
            (kernel * stable) @ here,
            (kernel**2 * stable) @ here,
            (kernel**2 * v) @ here,
        )
        if r > 0:
            s *= max(1 - d / r, 0) if form == "hazard" else (1 - 1 / r) ** d if r > 1 or d >= 0 else 1
            hazard, hazard_variance = hazard + d / r, hazard_variance + (squared + extra) / r**2
        if r - plain > 1e-9:
            log_variance += squared / (r * (r - plain)) + extra / (r - plain) ** 2
        out.append([s, log_variance, hazard, hazard_variance, r, plain])
    s, log_variance, hazard, hazard_variance, at_risk, events = np.array(out).T
    s = np.minimum.accumulate(s).clip(0, 1)
    table = {
        "survival": s,
        "std_err": np.where(s > 1e-12, s * log_variance**0.5, np.nan),
        "cumhaz": np.maximum.accumulate(hazard).clip(0),
        "cumhaz_std_err": hazard_variance**0.5,
    }
    return table, (at_risk, events, log_variance)


def likelihood_limits(at_risk, events, log_variance, critical):
    """At the last of the given times."""
    r, d = at_risk[events > 0], events[events > 0]
    scale = (d / (r * (r - d))).sum() / log_variance

    def excess(x):
        return -2 * ((r - d) * np.log1p(x / (r - d)) - r * np.log1p(x / r)).sum() * scale - critical**2

    roots = brentq(excess, -(r - d).min() * (1 - 1e-14), 0, xtol=1e-13), brentq(excess, 0, 1e12, xtol=1e-13)
    return [np.prod(1 - d / (r + x)) for x in roots]


def sieve(time, delta, xi, cuts, weight, grid):
    """Van der Laan and McKeague's curve on a grid, for weighted subjects."""
    interval, points = np.array([sum(t > cut for cut in cuts[1:]) for t in time]), []
    share = np.average(delta, weights=weight * xi)
    for j in set(interval):
        own = weight * (interval == j)
        if (own * xi).any():
            points += [(t, d, w * own.sum() / (own @ xi)) for t, d, w in zip(time, delta, own * xi, strict=True) if w]
        else:
            middle = (cuts[j] + cuts[j + 1]) / 2 if j + 1 < len(cuts) else np.average(time, weights=own)
            points.append((middle, share, own.sum()))
    x, event, mass = np.array(points).T
    return np.array(
        [np.prod([1 - (mass * event) @ (x == s) / (mass @ (x >= s)) for s in set(x[x <= t])]) for t in grid]
    )


def additive(time, z, rows, entry, tau, profile, times):
    """β, its standard errors, and H and its standard error for a profile."""
    e, w, v, stable = rows
    e, spread = e * (time <= tau), (stable + v) * (time <= min(tau, time[w > 0].max()))

    def at_risk(t):
        return w * ((entry < t) & (t <= time))

    def mean(t):
        return at_risk(t) @ z / max(at_risk(t).sum(), 1e-300)

    def pieces(end):
        knots = np.unique(np.concatenate([[0, end], time[time < end], entry[(entry < end) & (entry > 0)]]))
        return [(b, b - a) for a, b in pairwise(knots) if at_risk(b).any()]

    inverse = np.linalg.inv(sum(width * ((z - mean(t)).T * at_risk(t)) @ (z - mean(t)) for t, width in pieces(tau)))
    g, r = z - np.array([mean(t) for t in time]), np.array([max(at_risk(t).sum(), 1e-300) for t in time])
    beta, covariance = inverse @ (e @ g), inverse @ (g.T * spread) @ g @ inverse
    hazards, errors = [], []
    for end in times:
        c, own = sum(width * (profile - mean(t)) for t, width in pieces(end)), time <= end
        hazards.append((e / r)[own].sum() + beta @ c)
        errors.append(
            ((spread[own] / r[own] ** 2).sum() + c @ covariance @ c + 2 * c @ inverse @ ((spread / r)[own] @ g[own]))
            ** 0.5
        )
    return beta, np.diag(covariance) ** 0.5, np.array(hazards), np.array(errors)


def cox(time, z, rows, imputed, entry, ties):
    """β and its standard errors."""
    e, w, v, stable = rows

    def terms(beta):
        score, information, extra, relative = 0, 0, 0, np.exp(z @ beta)
        for t in np.unique(time):
            here, at_risk = time == t, w * relative * ((entry < t) & (t <= time))
            if not at_risk.any():
                continue
            k = max(math.ceil(imputed @ here - 1e-9), 1) if ties == "efron" else 1
            weights = [at_risk - j / k * stable * relative * here for j in range(k)]
            means = [each @ z / each.sum() for each in weights]
            g = z - np.mean(means, axis=0)
            score, extra = score + (e * here) @ g, extra + (g.T * v * here) @ g
            information += sum(
                (stable @ here) / k * ((z - m).T * a) @ (z - m) / a.sum() for a, m in zip(weights, means, strict=True)
            )
        return score, information, extra

    beta = fsolve(lambda beta: terms(beta)[0], np.zeros(z.shape[1]), xtol=1e-12)
    _, information, extra = terms(beta)
    inverse = np.linalg.inv(information)
    return beta, np.diag(inverse + inverse @ extra @ inverse) ** 0.5


def logrank(time, arm, rows):
    """The statistic for two groups."""
    e, w, v, stable = rows
    score = variance = 0.0
    for t in np.unique(time):
        here, r = time == t, w @ (time >= t)
        share, d = (w * arm) @ (time >= t) / r, stable @ here
        score += (e * here) @ (arm - share)
        variance += d * (r - max(d, 1)) / (r - 1) * share * (1 - share) if r > 1 else 0  # part of an event is no tie
        variance += (v * here) @ (arm - share) ** 2
    return score**2 / variance


def incidence(time, failed, e, v, end):
    """One cause's incidence at a time, and its standard error by the delta method on each time's multinomial."""
    knots = np.unique(time[time <= end])
    r = np.array([(time >= t).sum() for t in knots])
    own, both = (np.array([each @ (time == t) for t in knots]) / r for each in (e, 1.0 * failed))
    before = np.cumprod(np.append(1, 1 - both))[:-1]
    so_far = np.cumsum(before * own)
    later = (so_far[-1] - so_far) / (1 - both)
    variance = (before**2 * own * (1 - own) + later**2 * both * (1 - both) - 2 * before * later * own * (1 - both)) / r
    return so_far[-1], (variance.sum() + (before / r) ** 2 @ [v @ (time == t) for t in knots]) ** 0.5


def cosine_series(time, delta, mechanism, upper, grid):
    """The coefficients, which are kept, and the series. Missing times are NaN."""
    n, known = len(time), ~np.isnan(time)
    q = math.ceil(math.log(n + 3))
    w = [
        known.mean() if mechanism == "mcar" else (known * (delta == d)).sum() / (1 + (delta == d).sum()) for d in (0, 1)
    ]
    x, d = time[known], delta[known]
    mass = np.where(d == 1, 1 / w[1], 1 / w[0])
    g = np.array(
        [np.exp(-sum(mass[i] / mass[x >= x[i]].sum() for i in np.flatnonzero((d == 0) & (x <= t)))) for t in x]
    )

    def basis(t):
        return np.array(
            [(2 if j else 1) ** 0.5 * np.cos(np.pi * j * t / upper) / upper**0.5 for j in range(int(4 + q / 2) + 1)]
        )

    terms = np.pad(basis(x) * d * (x <= upper) / (w[1] * g), ((0, 0), (0, n - len(x))))
    theta, variance = terms.mean(axis=1), terms.var(axis=1, ddof=1) / n
    cutoff = np.argmin([sum(2 * variance[1 : j + 1] - theta[1 : j + 1] ** 2) for j in range(len(theta))])
    kept = (np.arange(len(theta)) <= cutoff) & (theta**2 > 4 * variance)
    return theta, kept, (theta * kept) @ basis(grid)
