"""Hidden semi-Markov chains by enumeration, with nothing taken from the package."""

from itertools import product

import numpy as np
import xarray as xr
from pytensor.compile.mode import Mode

PYTHON = Mode("py", "fast_compile")


def equal_successors(regimes):
    return (1 - np.eye(regimes)) / (regimes - 1)


def dense_matrix(stay, successor):
    """The transition matrix of the spells, numbered regime by regime."""
    tau, regimes = stay.shape
    matrix = np.zeros((regimes, tau, regimes, tau))
    for regime, age in np.ndindex(regimes, tau):
        matrix[regime, age, :, 0] = (1 - stay[age, regime]) * successor[regime]
        matrix[regime, age, regime, min(age + 1, tau - 1)] = stay[age, regime]
    return matrix.reshape(regimes * tau, -1)


def first_spells(stay, successor, initial):
    """The first period's distribution, (regimes, τ)."""
    if initial is not None:
        return np.outer(initial, np.arange(len(stay)) == 0)
    matrix = dense_matrix(stay, successor)
    system = np.vstack([matrix.T - np.eye(len(matrix)), np.ones(len(matrix))])
    return np.linalg.lstsq(system, np.eye(len(system))[-1])[0].reshape(stay.shape[::-1])


def path_densities(density, stay, successor=None, initial=None):
    """Every path of regimes, (paths, n), and its joint density with the data.

    ``density`` is (n, regimes), with NaN in missing periods. ``stay`` may have an axis of periods.
    """
    n, regimes = density.shape
    density = np.nan_to_num(density, nan=1.0)
    stay = np.broadcast_to(stay, (n, *np.shape(stay)[-2:]))
    successor = equal_successors(regimes) if successor is None else np.asarray(successor)
    start = first_spells(stay[0], successor, initial)
    tau = start.shape[1]

    paths = np.array(list(product(range(regimes), repeat=n)))
    joint = start[paths[:, 0]] * density[np.arange(n), paths].prod(axis=1)[:, None]
    age = np.broadcast_to(np.arange(tau), joint.shape)
    for t in range(1, n):
        before, now = paths[:, [t - 1]], paths[:, [t]]
        staying = stay[t][age, before]
        joint = joint * np.where(before == now, staying, (1 - staying) * successor[before, now])
        age = np.where(before == now, np.minimum(age + 1, tau - 1), 0)
    return paths, joint.sum(axis=1)


def enumerated_loglik(*arguments, **options):
    return np.log(path_densities(*arguments, **options)[1].sum())


def enumerated_smoothed(density, *arguments, **options):
    paths, joint = path_densities(density, *arguments, **options)
    return np.einsum("p,ptk->tk", joint / joint.sum(), np.eye(density.shape[1])[paths])


def dense_loglik(density, stay, successor=None, initial=None):
    """The forward algorithm on dense matrices. ``density`` is (n, regimes, τ or 1)."""
    n, regimes, _ = density.shape
    stay = np.broadcast_to(stay, (n, *np.shape(stay)[-2:]))
    successor = equal_successors(regimes) if successor is None else np.asarray(successor)
    mass = first_spells(stay[0], successor, initial)
    for t in range(n):
        if t > 0:
            mass = (mass.ravel() @ dense_matrix(stay[t], successor)).reshape(mass.shape)
        mass = mass * density[t]
    return np.log(mass.sum())


def dense_filter(density, stay, successor=None, initial=None):
    """P(spell | y so far) in the last period, by a product of dense matrices."""
    n, regimes, *_ = density.shape
    stay = np.broadcast_to(stay, (n, *np.shape(stay)[-2:]))
    # The density may have a last axis of ages.
    density = np.broadcast_to(density.reshape(n, regimes, -1), (n, regimes, stay.shape[1]))
    successor = equal_successors(regimes) if successor is None else np.asarray(successor)
    mass = first_spells(stay[0], successor, initial).ravel()
    for t in range(n):
        if t:
            mass = mass @ dense_matrix(stay[t], successor)
        mass = mass * np.nan_to_num(density[t], nan=1.0).ravel()
        mass /= mass.sum()
    return mass


def dense_forecast(last, stays, successor=None):
    """P(spell) in each period ahead, (steps, regimes, τ), from a table of staying for each."""
    tau, regimes = np.shape(stays)[1:]
    successor = equal_successors(regimes) if successor is None else np.asarray(successor)
    ahead = []
    for stay in np.asarray(stays):
        last = last @ dense_matrix(stay, successor)
        ahead.append(last.reshape(regimes, tau))
    return np.array(ahead)


def posterior_of(dims=None, **draws):
    """One chain of these draws."""
    variables = {}
    for name, values in draws.items():
        own = (dims or {}).get(name) or [f"{name}_{axis}" for axis in range(np.ndim(values) - 1)]
        variables[name] = (("chain", "draw", *own), [values])
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def assert_frequencies(events, probabilities):
    """Each event's share of the first axis is within 4.5 standard errors of its probability."""
    error = np.sqrt(np.clip(probabilities * (1 - probabilities), 0, 1) / len(events))
    assert (abs(np.mean(events, axis=0) - probabilities) <= 4.5 * error + 1e-9).all()


def assert_means(values, expected):
    error = np.std(values, axis=0) / np.sqrt(len(values))
    assert (abs(np.mean(values, axis=0) - expected) <= 4.5 * error + 1e-9).all()
