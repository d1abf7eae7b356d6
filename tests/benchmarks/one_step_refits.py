"""The one-step score of a short GJR series, beside refits that each leave one term out.

Usage: python tests/benchmarks/one_step_refits.py. See docs/evidence/checks.md.

The refits share no code with the package. They have their own filter, and a Metropolis sampler.
"""

import warnings

import numpy as np
from scipy.special import expit

import ddms_bayes as dd

N = 80
CHAINS = 64
# The other priors are the defaults, which `log_prior` repeats.
PRIORS = {"sd": {"dist": "LogNormal", "mu": 0, "sigma": 1}}
CHOICES = {"tau": 1, "link": "logit", "scale": "switching", "garch": "gjr"}
TRUTH = {
    "sigma": [0.7, 1.4],
    "gamma1": [2.5, 2.5],
    "gamma2": [0, 0],
    "garch_alpha": 0.03,
    "garch_asymmetry": 0.2,
    "garch_beta": 0.75,
}


def one_step_terms(x, y):
    """Return log p(y_t | earlier y), (n, points), for points x of shape (7, points)."""
    variances = np.exp(2 * x[:2])
    stay0, stay1, beta, news_share, falls_share = expit(x[2:])
    news = news_share * (1 - beta)
    first = (1 - stay1) / (2 - stay0 - stay1)
    long_run = first * variances[0] + (1 - first) * variances[1]

    factor = 1.0
    terms = []
    for value in y:
        variance = factor * variances
        density = np.exp(-(value**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
        total = first * density[0] + (1 - first) * density[1] + 1e-300
        terms.append(np.log(total))
        first = first * density[0] / total
        first = first * stay0 + (1 - first) * (1 - stay1)
        weight = 2 * news * (falls_share if value < 0 else 1 - falls_share)
        factor = 1 - news - beta + weight * value**2 / long_run + beta * factor
    return np.array(terms)


def log_prior(x):
    """Two lognormals, and Beta(a, 1) priors with the Jacobians of their logits."""
    a = np.array([2, 2, 4, 2, 1])[:, None]
    shares = a * np.log(expit(x[2:])) + np.log(expit(-x[2:]))
    return shares.sum(axis=0) - (x[:2] ** 2).sum(axis=0) / 2


def by_refits(y, rng, burn_in=2000, steps=6000):
    """Return the sum of log E[term t], each under the posterior without it, and its MC error."""
    left_out = np.repeat(np.arange(len(y)), CHAINS)
    columns = np.arange(len(left_out))

    def evaluate(x):
        terms = one_step_terms(x, y)
        own = terms[left_out, columns]
        return log_prior(x) + terms.sum(axis=0) - own, own

    x = rng.normal(0, 0.5, (7, len(left_out)))
    log_density, own = evaluate(x)
    total = np.zeros(len(left_out))
    step_sizes = np.array([0.25, 0.25, 0.8, 0.8, 0.8, 0.8, 0.8])[:, None]
    for step in range(burn_in + steps):
        proposed = x + step_sizes * rng.standard_normal(x.shape)
        new_density, new_own = evaluate(proposed)
        accepted = np.log(rng.random(len(left_out))) < new_density - log_density
        x[:, accepted] = proposed[:, accepted]
        log_density[accepted], own[accepted] = new_density[accepted], new_own[accepted]
        total += np.exp(own) * (step >= burn_in)

    by_chain = total.reshape(len(y), CHAINS) / steps
    mean = by_chain.mean(axis=1)
    return np.log(mean).sum(), np.sqrt((by_chain.var(axis=1, ddof=1) / CHAINS / mean**2).sum())


def by_compare(y, seed):
    """Return the score of a run of the default size, and that with no term left out."""
    with warnings.catch_warnings(action="ignore", category=dd.SamplingWarning):
        post = dd.DDMS(y, **CHOICES).sample(seed=seed, priors=PRIORS, progress=False)
        row = dd.compare({"a": post, "b": post}, terms="one-step").loc["a"]
    return row["elpd"], row["elpd"] + row["p"]


def scores(runs=10):
    """Return the refits' score with its error, and `by_compare` at several seeds."""
    y = dd.simulate(dd.Spec(**CHOICES), TRUTH, N, burn_in=100)["y"].to_numpy()
    refits, error = by_refits(y, np.random.default_rng(0))
    ours, in_sample = np.transpose([by_compare(y, seed) for seed in range(runs)])
    return refits, error, ours, in_sample


if __name__ == "__main__":
    refits, error, ours, in_sample = scores()
    print(f"refits: {refits:.3f} (Monte Carlo error {error:.3f})")
    print(f"dd.compare: {ours.round(3)}; mean {ours.mean():.3f}, sd {ours.std(ddof=1):.3f}")
    print(f"with nothing left out: {in_sample.mean():.3f}")
