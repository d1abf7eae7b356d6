"""Slow, literal versions of the model, which share no code with the package."""

import itertools

import numpy as np
from scipy import stats

VOLATILITY = {
    "omega": [1.0, 1.3],
    "zeta": [-0.01, 0.02],
    "gamma1": [1.0, 1.3],
    "gamma2": [0.1, -0.01],
}
BULL_BEAR = {"mu": [-0.5, 1.5], "sigma": [6.0, 2.0], "gamma1": [-1.8, -0.8], "gamma2": [0.7, 0.6]}
GENERAL = {
    "mu": [0.3, -0.5],
    "omega": [0.7, 1.5],
    "zeta": [0.04, -0.06],
    "gamma1": [0.4, -0.6],
    "gamma2": [0.3, 0.5],
    "lam": 2.5,
}


def transition_matrix(stay):
    """The appendix's P, with a row for each (regime, duration)."""
    tau = stay.shape[1]
    matrix = np.zeros((2 * tau, 2 * tau))
    for s, d in itertools.product(range(2), range(tau)):
        matrix[s * tau + d, s * tau + min(d + 1, tau - 1)] += stay[s, d]
        matrix[s * tau + d, (1 - s) * tau] += 1 - stay[s, d]
    return matrix


def appendix_a(matrix):
    return np.vstack([np.eye(len(matrix)) - matrix.T, np.ones(len(matrix))])


def stationary(matrix):
    a = appendix_a(matrix)
    return np.linalg.solve(a.T @ a, a.T[:, -1])


def enumerate_paths(emit, stay):
    """Yield every path of extended states with its joint density."""
    n, tau = len(emit), stay.shape[1]
    initial = stationary(transition_matrix(stay))
    for first, moves in itertools.product(range(2 * tau), itertools.product((0, 1), repeat=n - 1)):
        path, density = [first], initial[first] * emit[0, first]
        for t, stays in enumerate(moves, 1):
            s, d = divmod(path[-1], tau)
            path.append(s * tau + min(d + 1, tau - 1) if stays else (1 - s) * tau)
            density *= (stay[s, d] if stays else 1 - stay[s, d]) * emit[t, path[-1]]
        yield np.array(path), density


class Dense:
    """The filter with full matrices, and Kim's smoother."""

    def __init__(self, y, tau, params, link="aranda-ordaz"):
        def pair(name):
            return np.broadcast_to(params.get(name, 0.0), 2)[:, None]

        d = np.arange(1, tau + 1)
        x = pair("gamma1") + pair("gamma2") * d
        if link == "aranda-ordaz":
            self.stay = 1 - (1 + params["lam"] * np.exp(x)) ** (-1 / params["lam"])
        else:
            shapes = {"logit": stats.logistic, "cloglog": stats.gumbel_l, "probit": stats.norm}
            self.stay = shapes[link].cdf(x)
        self.sd = (pair("sigma") + (pair("omega") + pair("zeta") * d) ** 2).ravel()
        self.mean = np.repeat(pair("mu"), tau)
        nu = params.get("nu")
        self.law = (
            stats.norm(self.mean, self.sd)
            if nu is None
            else stats.t(nu, self.mean, self.sd * np.sqrt(1 - 2 / nu))
        )
        self.emit = np.nan_to_num(self.law.pdf(np.asarray(y)[:, None]), nan=1.0)
        self.matrix = transition_matrix(self.stay)

        ahead, rows = stationary(self.matrix), []
        for density in self.emit:
            total = ahead @ density
            rows.append((np.log(total), ahead, ahead * density / total))
            ahead = rows[-1][2] @ self.matrix
        self.terms, self.predicted, self.filtered = map(np.array, zip(*rows, strict=True))
        self.loglik = self.terms.sum()

    @property
    def smoothed(self):
        table = self.filtered.copy()
        for t in range(len(table) - 2, -1, -1):
            table[t] *= self.matrix @ (table[t + 1] / self.predicted[t + 1])
        return table


def central_differences(function, point, step=1e-6):
    point = np.asarray(point, float)
    moves = step * np.eye(point.size).reshape(-1, *point.shape)
    rises = np.array([function(point + move) - function(point - move) for move in moves])
    return rises.reshape(point.shape + rises.shape[1:]) / (2 * step)
