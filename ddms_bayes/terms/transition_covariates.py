"""What else moves the probability of staying: covariates, and the last value of y."""

from abc import abstractmethod

from pytensor.tensor import TensorVariable

from ddms_bayes.terms.base import Conversion, Tensors, Term, hold, linear_combination
from ddms_bayes.terms.parameter import (
    Parameter,
    PriorQuantity,
    PriorTable,
    SearchCoordinate,
    SeriesSummary,
)
from ddms_bayes.terms.period import Period, PeriodData, by_regime
from ddms_bayes.terms.states import Spells
from ddms_bayes.terms.transitions import lam_from_coordinate, link_stretch

_COEFFICIENT_COORDINATE = SearchCoordinate(start_range=lambda search: (-1.5, 1.5))


def _coefficient_prior(series: SeriesSummary) -> PriorTable:
    return {"dist": "Normal", "mu": 0, "sigma": 2 * series.parameter_unit}


class PredictorTerm(Term):
    """The base of the terms that add coefficients times data to the predictor of staying.

    Under the Aranda-Ordaz link, the coordinates and the quantities are the coefficients divided by
    `link_stretch`. A prior on the coefficients' own size would be one on λ too.
    """

    part = "transitions"

    @abstractmethod
    def effect(self, params: Tensors, data: PeriodData) -> TensorVariable:
        """Return what it adds to the predictor, of shape (n, regimes), given its lag's data."""

    def apply(self, params: Tensors, period: Period) -> None:
        """Add its effect to the predictor."""

        def summand(spells: Spells, data_by_lag: list[PeriodData]) -> TensorVariable:
            return by_regime(self.effect(params, data_by_lag[self.lags]), spells)

        period.predictor_summands.append(summand)

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable:
        """Return its effect at the means."""
        return self.effect(params, means)[0]

    @property
    def _is_stretched(self) -> bool:
        return self.choices.link == "aranda-ordaz"

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Multiply by the stretch, given λ's coordinate."""
        if not self._is_stretched:
            return self.select(coordinates)
        return self._stretched(coordinates, lam_from_coordinate(coordinates["lam"]), conversion)

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        """Multiply by the stretch, given λ itself."""
        if not self._is_stretched:
            return self.select(quantities)
        return self._stretched(quantities, quantities["lam"], conversion)

    def _stretched(self, values: Tensors, lam: TensorVariable, conversion: Conversion) -> Tensors:
        stretch = link_stretch(hold(lam, conversion.held["lam"]))
        return {name: value * stretch for name, value in self.select(values).items()}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Divide by the stretch."""
        stretch = link_stretch(params["lam"]) if self._is_stretched else 1.0
        return {name: value / stretch for name, value in self.select(params).items()}


class TransitionCovariates(PredictorTerm):
    """v′δ(s) in the predictor of staying, where v is a row of ``exog_tvtp``."""

    def declare(self) -> list[Parameter]:
        """Declare ``delta``."""
        delta = Parameter(
            name="delta",
            description="coefficient in the predictor of staying",
            regimes=self.regimes,
            rows=self.columns["exog_tvtp"],
            example=[0.5, -0.5],
            coefficient_of="exog_tvtp",
            coordinate=_COEFFICIENT_COORDINATE,
            large_change=1.0,
            quantity=PriorQuantity(default_prior=_coefficient_prior),
            flat_warning=(
                "The column {row!r} of exog_tvtp separates the transitions: over part of its range "
                "a regime always stays or always ends, so {label} has no finite estimate. Drop the "
                "column, or fit with priors='default'."
            ),
        )
        return [delta]

    def effect(self, params: Tensors, data: PeriodData) -> TensorVariable:
        """Return v′δ(s)."""
        return linear_combination(data["exog_tvtp"], params["delta"])


class Leverage(PredictorTerm):
    """ρ(s)·yₜ₋₁ in the predictor of staying."""

    lags = 1
    feeds_back = True

    def declare(self) -> list[Parameter]:
        """Declare ``rho``."""
        rho = Parameter(
            name="rho",
            description="effect of the last value on the predictor of staying",
            regimes=self.regimes,
            example=[0.5, -0.5],
            coefficient_of="y",
            coordinate=_COEFFICIENT_COORDINATE,
            large_change=1.0,
            quantity=PriorQuantity(default_prior=_coefficient_prior),
        )
        return [rho]

    def effect(self, params: Tensors, data: PeriodData) -> TensorVariable:
        """Return ρ(s)·yₜ₋₁."""
        return data["y"] * params["rho"]
