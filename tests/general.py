"""The general model by enumeration of every path. It shares no code with the package."""

import itertools
from fractions import Fraction

import numpy as np
from arch.univariate import SkewStudent
from scipy import stats

import ddms_bayes as dd


def stationary(matrix):
    """Solve πP = π in exact fractions, as some of these chains all but never move."""
    size = len(matrix)
    flows = [[Fraction(x) for x in column] for column in matrix.T]
    for i in range(size):
        flows[i][i] = -sum(flows[j][i] for j in range(size) if j != i)
    rows = np.array([[*row, 0] for row in flows[:-1]] + [[Fraction(1)] * (size + 1)])
    for i in range(size):
        pivot = i + np.flatnonzero(rows[i:, i])[0]
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] /= rows[i, i]
        rows -= np.outer(rows[:, i] * (np.arange(size) != i), rows[i])
    return rows[:, -1].astype(float)


def random_model(seed, n=6, **forced):
    """Return a spec, parameters, a series and covariates, with each term present by chance."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    choices = {
        "k_regimes": pick(1, 2, 2, 3),
        "tau": pick(1, 2, 3),
        "link": pick("aranda-ordaz", "logit", "cloglog"),
        "mean": pick(*MEANS),
        "scale": pick("constant", "switching", "duration"),
        "dist": pick("normal", "t", "skew-t"),
        "order": pick(0, 1, 2),
        "switching_ar": pick(True, False),
        "switching_exog": pick(True, False),
        "garch": pick(None, None, "garch", "gjr"),
        "leverage": pick(True, False, False),
    }
    widths = {name: pick(0, 1, 2) for name in ("exog", "exog_tvtp", "exog_scale")}
    widths |= {name: forced.pop(name) for name in widths if name in forced}
    choices |= forced
    k, order = choices["k_regimes"], choices["order"]
    choices["switching_ar"] &= order > 0
    if k == 1:
        choices["leverage"], widths["exog_tvtp"] = False, 0
    elif choices["scale"] == "constant" and choices["mean"] in ("zero", "constant"):
        choices["scale"] = "switching"
    spec = dd.Spec(**choices)

    def some(low, high, *shape):
        return rng.uniform(low, high, shape)

    p = {"zero": {}, "constant": {"mu": 0.2}}.get(spec.mean, {"mu": some(-1, 1, k)})
    p |= {"psi": some(-0.2, 0.2, k)} if spec.mean == "duration" else {}
    p |= {
        "constant": {"sigma": 1.1},
        "switching": {"sigma": some(0.5, 2, k)},
        "duration": {"omega": some(0.7, 1.4, k), "zeta": some(-0.1, 0.1, k)},
    }[spec.scale]
    optional = {
        "beta": (widths["exog"], some(-1, 1, widths["exog"], k if spec.switching_exog else 1)),
        "phi": (order, some(-0.4, 0.4, order, k if spec.switching_ar else 1)),
        "kappa": (widths["exog_scale"], some(-0.5, 0.5, widths["exog_scale"])),
        "garch_alpha": (spec.garch, 0.1),
        "garch_asymmetry": (spec.garch == "gjr", 0.15),
        "garch_beta": (spec.garch, 0.6),
        "gamma1": (k > 1, some(-1, 2, k)),
        "gamma2": (k > 1, some(-0.5, 0.5, k)),
        "lam": (k > 1 and spec.link == "aranda-ordaz", 2.5),
        "delta": (widths["exog_tvtp"], some(-1, 1, widths["exog_tvtp"], k)),
        "rho": (spec.leverage, some(-1, 1, k)),
        "successor": (k > 2, rng.dirichlet(np.ones(max(k - 1, 1)), k).T[:-1]),
        "nu": (spec.dist != "normal", 6.0),
        "skew": (spec.dist == "skew-t", -0.3),
    }
    p |= {name: value for name, (present, value) in optional.items() if present}
    covariates = {name: rng.normal(0.3, 1, (n, width)) for name, width in widths.items() if width}
    return spec, p, rng.normal(0, 1.3, n), covariates


MEANS = ("zero", "constant", "switching", "duration")


class General:
    """The formulas of docs/method.md, one period and one state at a time."""

    def __init__(self, spec, p, y, covariates):
        self.spec, self.p, self.y, self.x = spec, p, y, covariates
        self.k, self.tau = spec.k_regimes, spec.tau if spec.k_regimes > 1 else 1
        self.states = list(itertools.product(range(self.k), range(1, self.tau + 1)))
        self.matrices = [self.matrix(t) for t in range(len(y))]
        self.initial = stationary(self.matrices[0])
        self.factor = self.factors()

    def own(self, name, s):
        return np.broadcast_to(self.p.get(name, 0.0), self.k)[s]

    def dot(self, table, name, t, s):
        if table not in self.x:
            return 0.0
        row = self.x[table][t]
        return (
            row
            @ np.broadcast_to(np.reshape(self.p[name], (len(row), -1)), (len(row), self.k))[:, s]
        )

    def level(self, t, s, d):
        return self.own("mu", s) + self.own("psi", s) * d + self.dot("exog", "beta", t, s)

    def sd(self, s, d):
        return self.own("sigma", s) + (self.own("omega", s) + self.own("zeta", s) * d) ** 2

    def error(self, t, history):
        """The error in period t, given the states of t, t − 1, ..."""
        gaps = [self.y[t - j] - self.level(t - j, *state) for j, state in enumerate(history)]
        phi = np.broadcast_to(self.p.get("phi", 0.0), (self.spec.order, self.k))[:, history[0][0]]
        return gaps[0] - phi @ gaps[1:]

    def matrix(self, t):
        if self.k == 1:
            return np.ones((1, 1))
        lam = {"logit": 1.0, "cloglog": None}.get(self.spec.link, self.p.get("lam"))
        matrix = np.zeros((len(self.states),) * 2)
        for i, (s, d) in enumerate(self.states):
            x = self.own("gamma1", s) + self.own("gamma2", s) * d
            x += self.dot("exog_tvtp", "delta", t, s) + self.own("rho", s) * (t and self.y[t - 1])
            leave = (1 + lam * np.exp(x)) ** (-1 / lam) if lam else np.exp(-np.exp(x))
            matrix[i, self.states.index((s, min(d + 1, self.tau)))] = 1 - leave
            chances = self.p["successor"][:, s].tolist() if self.k > 2 else []
            others = [r for r in range(self.k) if r != s]
            for r, chance in zip(others, [*chances, 1 - sum(chances)], strict=True):
                matrix[i, self.states.index((r, 1))] = leave * chance
        return matrix

    def factors(self):
        alpha, asymmetry, beta = (
            self.p.get(f"garch_{x}", 0) for x in ("alpha", "asymmetry", "beta")
        )
        variance = self.initial @ [self.sd(*state) ** 2 for state in self.states]
        g, factors = 1.0, []
        for t in range(len(self.y)):
            outer = np.exp(self.dot("exog_scale", "kappa", t, 0))
            factors.append(np.sqrt(g * outer))
            if t >= self.spec.order:
                u = self.initial @ [self.error(t, [x] * (self.spec.order + 1)) for x in self.states]
                news = (alpha + asymmetry * (u < 0)) * u**2 / (variance * outer)
                g = 1 - alpha - asymmetry / 2 - beta + news + beta * g
        return factors

    def density(self, t, history):
        sd, nu = self.sd(*history[0]) * self.factor[t], self.p.get("nu")
        error = self.error(t, history)
        if self.spec.dist == "skew-t":
            shape, point = [nu, self.p["skew"]], (np.array([error]), np.array([sd**2]))
            return np.exp(SkewStudent().loglikelihood(shape, *point))
        return (
            stats.t.pdf(error, nu, 0, sd * np.sqrt(1 - 2 / nu))
            if nu
            else stats.norm.pdf(error, 0, sd)
        )

    def paths(self):
        """Return every path of states that can occur, with its joint density."""
        paths, order, known = {(i,): w for i, w in enumerate(self.initial)}, self.spec.order, {}
        for t in range(len(self.y)):
            if t:
                steps = self.matrices[t]
                paths = {
                    (*path, j): w * steps[path[-1], j]
                    for path, w in paths.items()
                    for j in np.flatnonzero(steps[path[-1]])
                }
            for path in paths if t >= order else ():
                key = t, path[t - order :]
                if key not in known:
                    known[key] = self.density(t, [self.states[i] for i in key[1][::-1]])
                paths[path] *= known[key]
        return paths
