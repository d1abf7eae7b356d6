"""The terms that multiply data by coefficients: in the mean, the scale and the predictor."""

from abc import abstractmethod

import numpy as np
from pytensor.tensor import TensorVariable

from ddms_bayes.terms.base import Arrays, Conversion, Tensors, Term, hold
from ddms_bayes.terms.parameter import Parameter, PriorQuantity, SearchCoordinate
from ddms_bayes.terms.period import Period, PeriodData, by_regime
from ddms_bayes.terms.states import Spells
from ddms_bayes.terms.transitions import lam_from_coordinate, link_stretch


def _normal_quantity(sd: float) -> PriorQuantity:
    """Return a coefficient's quantity, whose prior has this sd where the data have unit size."""
    return PriorQuantity(
        default_prior=lambda series: {
            "dist": "Normal",
            "mu": 0,
            "sigma": sd * series.parameter_unit,
        }
    )


def _linear_combination(covariates: TensorVariable, coefficients: TensorVariable) -> TensorVariable:
    """Return the product of covariates, (..., columns), and coefficients, (..., columns, k)."""
    return (covariates[..., None] * coefficients).sum(axis=-2)


class Regressors(Term):
    """x′β(s) in the mean, where x is a row of ``exog``."""

    part = "mean"

    def declare(self) -> list[Parameter]:
        beta = Parameter(
            name="beta",
            description="coefficient in the mean",
            regimes=self.regimes if self.choices.switching_exog else 1,
            rows=self.columns["exog"],
            example=0.5,
            unit_power=1,
            coefficient_of="exog",
            coordinate=SearchCoordinate(start_range=lambda search: (-0.5, 0.5), steps_per_unit=4.0),
            large_change=0.25,
            quantity=_normal_quantity(sd=1),
        )
        return [beta]

    def apply(self, params: Tensors, period: Period) -> None:
        def summand(spells: Spells, data: PeriodData) -> TensorVariable:
            return by_regime(_linear_combination(data["exog"], params["beta"]), spells)

        period.level_summands.append(summand)

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable:
        return _linear_combination(means["exog"], params["beta"])

    def least_squares(self, errors: np.ndarray, data: Arrays) -> tuple[Arrays, np.ndarray]:
        """Regress the errors on x."""
        observed = ~np.isnan(errors)
        beta = np.linalg.lstsq(data["exog"][observed], errors[observed])[0]
        residuals = errors - data["exog"] @ beta
        return {"beta": beta[:, None]}, residuals


class ScaleCovariates(Term):
    """A factor of exp(w′κ) on the variance, where w is a row of ``exog_scale``."""

    part = "scale"

    def declare(self) -> list[Parameter]:
        kappa = Parameter(
            name="kappa",
            description="coefficient in the log variance",
            rows=self.columns["exog_scale"],
            example=0.3,
            coefficient_of="exog_scale",
            coordinate=SearchCoordinate(start_range=lambda search: (-0.2, 0.2), steps_per_unit=3.0),
            large_change=0.3,
            quantity=_normal_quantity(sd=1),
        )
        return [kappa]

    def apply(self, params: Tensors, period: Period) -> None:
        """Multiply the standard deviation by exp(w′κ/2)."""
        period.log_factor += _linear_combination(period.data[0]["exog_scale"], params["kappa"] / 2)

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable:
        """Return w′κ/2 at the means, which is added to the log standard deviation."""
        return _linear_combination(means["exog_scale"], params["kappa"] / 2)

    def least_squares(self, errors: np.ndarray, data: Arrays) -> tuple[Arrays, np.ndarray]:
        """Regress the logarithms of the squared errors on w."""
        observed = ~np.isnan(errors)
        squares = errors[observed] ** 2
        # Without an offset, the logarithms of errors near zero would dominate, or be infinite.
        log_squares = np.log(squares + 0.01 * squares.mean() + 1e-100)

        covariates = data["exog_scale"][observed]
        centred = covariates - covariates.mean(axis=0)
        kappa = np.linalg.lstsq(centred, log_squares)[0]
        return {"kappa": kappa[:, None]}, errors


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
        def summand(spells: Spells, data_by_lag: list[PeriodData]) -> TensorVariable:
            return by_regime(self.effect(params, data_by_lag[self.lags]), spells)

        period.predictor_summands.append(summand)

    def covariate_effect(self, params: Tensors, means: PeriodData) -> TensorVariable:
        return self.effect(params, means)

    def from_search(self, coordinates: Tensors, conversion: Conversion) -> Tensors:
        """Multiply by the stretch, given λ's coordinate."""
        if "lam" in coordinates:
            coordinates = {**coordinates, "lam": lam_from_coordinate(coordinates["lam"])}
        return self.from_priors(coordinates, conversion)

    def from_priors(self, quantities: Tensors, conversion: Conversion) -> Tensors:
        """Multiply by the stretch, given λ itself."""
        if self.choices.link != "aranda-ordaz":
            return self.select(quantities)
        stretch = link_stretch(hold(quantities["lam"], conversion.held["lam"]))
        return {name: value * stretch for name, value in self.select(quantities).items()}

    def to_search(self, params: Tensors, conversion: Conversion) -> Tensors:
        """Divide by the stretch."""
        stretch = link_stretch(params["lam"]) if self.choices.link == "aranda-ordaz" else 1.0
        return {name: value / stretch for name, value in self.select(params).items()}


class TransitionCovariates(PredictorTerm):
    """v′δ(s) in the predictor of staying, where v is a row of ``exog_tvtp``."""

    def declare(self) -> list[Parameter]:
        delta = Parameter(
            name="delta",
            description="coefficient in the predictor of staying",
            regimes=self.regimes,
            rows=self.columns["exog_tvtp"],
            example=[0.5, -0.5],
            coefficient_of="exog_tvtp",
            coordinate=SearchCoordinate(start_range=lambda search: (-1.5, 1.5)),
            large_change=1.0,
            quantity=_normal_quantity(sd=2),
            flat_warning=(
                "The column {row!r} of exog_tvtp separates the transitions: over part of its range "
                "a regime always stays or always ends, so {label} has no finite estimate. Drop the "
                "column, or fit with priors='default'."
            ),
        )
        return [delta]

    def effect(self, params: Tensors, data: PeriodData) -> TensorVariable:
        return _linear_combination(data["exog_tvtp"], params["delta"])


class Leverage(PredictorTerm):
    """ρ(s)·yₜ₋₁ in the predictor of staying."""

    lags = 1
    feeds_back = True

    def declare(self) -> list[Parameter]:
        rho = Parameter(
            name="rho",
            description="effect of the last value on the predictor of staying",
            regimes=self.regimes,
            example=[0.5, -0.5],
            coefficient_of="y",
            coordinate=SearchCoordinate(start_range=lambda search: (-1.5, 1.5)),
            large_change=1.0,
            quantity=_normal_quantity(sd=2),
        )
        return [rho]

    def effect(self, params: Tensors, data: PeriodData) -> TensorVariable:
        return data["y"] * params["rho"]
