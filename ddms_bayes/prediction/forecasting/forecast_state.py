"""A model at the end of a series, and the periods that follow."""

from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple, cast

import numpy as np

from ddms_bayes.prediction.filtered import by_regimes
from ddms_bayes.prediction.forecasting.one_period import Ahead
from ddms_bayes.prediction.forecasting.paths import Drawn, walk
from ddms_bayes.prediction.forecasting.tail_risk import Components
from ddms_bayes.terms.assembly import Terms


class Step(NamedTuple):
    """One period ahead, with a row for each parameter vector.

    ``components`` is the exact distribution of its y, if it has one, with weights that sum to 1 for
    each vector. ``values`` and ``totals`` are y and its sum so far, on each simulated path.
    """

    mean: np.ndarray
    variance: np.ndarray
    cumulative_mean: np.ndarray
    cumulative_variance: np.ndarray
    regimes: np.ndarray
    components: Components | None
    values: Any = None
    totals: Any = None


class ForecastState(NamedTuple):
    """Parameter vectors at the end of a series, each with P(state_n | all y) in ``last``."""

    ahead: Ahead
    last: np.ndarray

    @classmethod
    def of(
        cls, terms: Terms, values: np.ndarray, vectors: np.ndarray, ends: np.ndarray
    ) -> "ForecastState":
        """Build one from a series, and a row for each vector of the filter's ``end``."""
        rows = terms.rows(values)
        past = rows[-1, :-1].reshape(-1, terms.n_columns)[: terms.lags]
        past = np.broadcast_to(past, (len(vectors), *past.shape))
        return cls(Ahead(terms, vectors, rows[0], past, ends[:, -1]), ends[:, :-1])

    def paths(
        self, covariates: np.ndarray, case: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Drawn]:
        """Simulate onward, with a path for each entry of ``case``, which picks its vector."""
        terms, states = self.ahead.terms, self.last.shape[1]
        # Each vector's probabilities are laid end to end, so that one search draws every state.
        ends = self.last.cumsum(axis=1)
        ends = ends / ends[:, -1:] + np.arange(len(ends))[:, None]
        found = np.searchsorted(ends.ravel(), case + rng.random(len(case)), side="right")
        p = {
            x.name: terms.named(self.ahead.vectors)[x.name][case, 0]
            for x in terms.errors.parameters
        }
        chance = ((rng.random(len(case)), terms.errors.draw(p, rng, len(case))) for _ in count())
        return walk(
            self.ahead, case, np.minimum(found - case * states, states - 1), covariates, chance
        )

    def steps(
        self, covariates: np.ndarray, paths: int, rng: np.random.Generator, risk: bool
    ) -> Iterator[Step]:
        """Yield each period ahead, exactly where that can be done and from paths elsewhere.

        Paths are drawn if the moments need them, or if the ``risk`` of sums is wanted.
        """
        terms, cases = self.ahead.terms, len(self.last)
        exact = self._exact_steps(covariates if terms.linear else covariates[:1])
        if len(covariates) == 1 or (terms.linear and not risk):
            yield from exact
            return
        each = -(-paths // cases) if not terms.linear else 0
        case = np.arange(cases).repeat(each) if each else np.arange(paths) * cases // paths
        totals, spread = np.zeros(len(case)), 0.0
        for drawn in self.paths(covariates, case, rng):
            step = next(exact, None)
            if step is None:
                step = self._averaged(drawn, totals, spread)
            if not terms.linear:
                # Conditional variances stand in for squared errors, whose mean is far noisier.
                spread += drawn.sd**2 - (drawn.y - drawn.mean) ** 2
            totals = totals + drawn.y
            # Paths must stand for the mixture's weights, whatever the number of vectors.
            kept = np.arange(paths) * len(case) // paths if paths < len(case) else slice(None)
            yield step._replace(values=drawn.y[kept], totals=totals[kept])

    def distribution(self, covariates: np.ndarray, paths: int) -> Components:
        """Return the mixture that the last period's y comes from, under the first vector."""
        terms = self.ahead.terms
        if len(covariates) == 1 or not terms.feeds_back:
            return cast(Components, deque(self._exact_steps(covariates), 1)[0].components)
        last = deque(self.paths(covariates, np.zeros(paths, int), np.random.default_rng(0)), 1)[0]
        p = terms.named(self.ahead.vectors[0])
        return Components(np.full(paths, 1 / paths), last.mean, last.sd, terms.errors, p)

    def _averaged(self, drawn: Drawn, before: np.ndarray, spread: Any) -> Step:
        """Return a period's moments from paths, of which each vector has equally many."""
        terms, cases = self.ahead.terms, len(self.last)
        mean, noise, total, spread = (
            x.reshape(cases, -1) for x in (drawn.mean, drawn.sd**2, before + drawn.mean, spread)
        )
        regime = terms.states.lagged[0].regime[drawn.state].reshape(cases, -1)
        return Step(
            mean.mean(axis=1),
            mean.var(axis=1) + noise.mean(axis=1),
            total.mean(axis=1),
            total.var(axis=1) + (noise + spread).mean(axis=1),
            np.column_stack([(regime == s).mean(axis=1) for s in range(terms.regimes)]),
            None,
        )

    def _exact_steps(self, covariates: np.ndarray) -> Iterator[Step]:
        """Yield the moments for each row of future covariates.

        Regimes persist, and so do errors under AR terms. So for each state it carries the second
        moments of u: 1, the sum so far less its mean, and the errors that AR terms look back on.
        """
        ahead, terms = self.ahead, self.ahead.terms
        (cases, states), order = self.last.shape, terms.order
        unit = np.eye(2 + order)[:, :, None]
        moments = unit[0][:, None] * unit[0] * self.last[:, None, None]
        total_mean, p = np.zeros(cases), terms.named(ahead.vectors)
        for h, row in enumerate(covariates):
            if h == 0 or row.size:
                edge, level, sd, given_past = ahead.tables("edge level sd mean", row)
            moments = terms.states.chain.advance(moments, edge[:, None, None])
            chance = moments[:, 0, 0]
            if h == 0:
                # The error's mean is ``echo`` times u.
                echo, u = np.zeros((cases, 2 + order, states)), unit[0] + 0 * moments[:, 0]
                if order:
                    tables = ahead.tables("ar errors", row)
                    echo[:, 2:], u[:, 2:] = (x.reshape(cases, order, states) for x in tables)
                moments = chance[:, None, None] * u[:, :, None] * u[:, None]

            mean = (chance * level + (echo * moments[:, 0]).sum(axis=1)).sum(axis=1)
            surprise, noise = echo + unit[0] * (level - mean[:, None])[:, None], chance * sd**2
            variance = np.einsum("cij,cikj,ckj->c", surprise, moments, surprise) + noise.sum(axis=1)
            onward = np.broadcast_arrays(
                *[unit[0], unit[1] + surprise, echo, *unit[2:]][: 2 + order]
            )
            move, shock = np.stack(onward, axis=1), unit[1:3].sum(axis=0)
            moments = np.einsum(
                "cabj,cdbj->cadj", np.einsum("caij,cibj->cabj", move, moments), move
            )
            moments += shock[:, None] * shock * noise[:, None, None]
            total_mean = total_mean + mean
            yield Step(
                mean,
                variance,
                total_mean,
                moments[:, 1, 1].sum(axis=1),
                by_regimes(chance, terms.states.lagged[0].regime),
                None
                if h and order
                else Components(chance, level if h else given_past, sd, terms.errors, p),
            )
