"""The Gaussian family in plain NumPy, from the pairwise and textbook forms of its formulas."""

from itertools import combinations

import numpy as np
from scipy import linalg, stats


def covariances(groups, ddof):
    weights = np.array([len(x) - ddof for x in groups])
    by_group = np.array([np.atleast_2d(np.cov(x.T, ddof=ddof)) for x in groups])
    return weights, by_group, np.average(by_group, axis=0, weights=weights)


def kurtoses(groups):
    """κ of all rows and of each group, from distances under the pooled covariance."""
    inverse = np.linalg.inv(covariances(groups, 0)[2])
    k = len(inverse)
    centred = [x - x.mean(axis=0) for x in groups]
    squares = [((x @ inverse) * x).sum(axis=1) for x in centred]
    common, *separate = (
        k / (k + 2) * np.mean(d**2) / np.mean(d) ** 2 - 1
        for d in [np.concatenate(squares), *squares]
    )
    return common, np.array(separate)


def pairwise(groups, ddof, kappa):
    """Formula (5.9) of the paper."""
    weights, by_group, pooled = covariances(groups, ddof)
    k, total = len(pooled), 0.0
    for i, j in combinations(range(len(groups)), 2):
        D = np.linalg.solve(pooled, by_group[i] - by_group[j])
        braces = np.trace(D @ D) - kappa / ((k + 2) * kappa + 2) * np.trace(D) ** 2
        total += weights[i] * weights[j] / weights.sum() * braces / (2 * (1 + kappa))
    return total


def nagao(groups):
    weights, by_group, pooled = covariances(groups, 1)
    excess = by_group @ np.linalg.inv(pooled) - np.eye(len(pooled))
    return weights @ np.trace(excess @ excess, axis1=1, axis2=2) / 2


def wald(groups, ddof, kappas):
    """The Wald statistic of the contrasts vech(S_i - S_m), under elliptical fourth moments."""
    weights, by_group, S = covariances(groups, ddof)
    a, b = np.tril_indices(len(S))
    gaussian = S[np.ix_(a, a)] * S[np.ix_(b, b)] + S[np.ix_(a, b)] * S[np.ix_(b, a)]
    variances = [
        ((1 + kappa) * gaussian + kappa * np.outer(S[a, b], S[a, b])) / weight
        for kappa, weight in zip(kappas, weights, strict=True)
    ]
    m = len(groups)
    contrasts = np.kron(np.c_[np.eye(m - 1), -np.ones(m - 1)], np.eye(len(a)))
    value = contrasts @ by_group[:, a, b].ravel()
    return value @ np.linalg.solve(contrasts @ linalg.block_diag(*variances) @ contrasts.T, value)


def log_ratio(groups, ddof):
    weights, by_group, pooled = covariances(groups, ddof)
    return weights @ (np.linalg.slogdet(pooled)[1] - np.linalg.slogdet(by_group)[1])


def box_f(groups):
    """Box's F, its second degrees of freedom, its p-value, and whether A2 > A1²."""
    M, nu = log_ratio(groups, 1), np.array([len(x) - 1 for x in groups])
    m, k = len(groups), groups[0].shape[1]
    A1 = (2 * k**2 + 3 * k - 1) / (6 * (m - 1) * (k + 1)) * (np.sum(1 / nu) - 1 / nu.sum())
    A2 = (k - 1) * (k + 2) / (6 * (m - 1)) * (np.sum(1 / nu**2) - 1 / nu.sum() ** 2)
    f1 = (m - 1) * k * (k + 1) / 2
    if A2 > A1**2:
        f2 = (f1 + 2) / (A2 - A1**2)
        F = M / (f1 / (1 - A1 - f1 / f2))
    else:
        f2 = (f1 + 2) / (A1**2 - A2)
        F = f2 * M / (f1 * (f2 / (1 - A1 + 2 / f2) - M))
    return F, f2, stats.f.sf(F, f1, f2), A2 > A1**2
