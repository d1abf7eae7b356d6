"""What every distribution of the errors provides."""

from abc import abstractmethod

import numpy as np

from ddms_bayes.terms.base import FormulaOrder, Term, Values

# The shape of an array of draws.
type DrawShape = int | tuple[int, ...]


class ErrorDistribution(Term):
    """The distribution of the standardised error Z, which has mean 0 and variance 1.

    Its `apply` sets `Period.emission`, in PyTensor, for the likelihood. The methods here are what
    forecasts, residuals and simulations need. They take arrays, and broadcast ``params`` with ``z``.

    Attributes
    ----------
    description : str
        What summaries call it, before the word "errors".
    """

    part = "errors"
    formula_order = FormulaOrder.DENSITY
    description: str

    @abstractmethod
    def log_density(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return the logarithm of the density at z."""

    @abstractmethod
    def cdf(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return P(Z < z)."""

    @abstractmethod
    def partial_mean(self, params: Values, z: np.ndarray) -> np.ndarray:
        """Return E[Z·1(Z < z)], from which the expected shortfall follows."""

    @abstractmethod
    def draw(self, params: Values, rng: np.random.Generator, size: DrawShape) -> np.ndarray:
        """Draw an array of errors."""
