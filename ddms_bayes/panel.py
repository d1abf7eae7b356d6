"""A model of several series together: where fitting and sampling a panel begin."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Concatenate, cast

from ddms_bayes.data.panel import PanelData
from ddms_bayes.data.panel_input import PanelLike, PanelTable
from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.panel_fit import PanelFit
from ddms_bayes.mle.panel_units import with_units_given_regimes
from ddms_bayes.model import DDMS, DEFAULT
from ddms_bayes.specification.model_file import SpecLike
from ddms_bayes.specification.pooling import panel_model
from ddms_bayes.terms.choices import (
    AgeName,
    DistName,
    GarchName,
    LinkName,
    MeanName,
    ScaleName,
    TauChoice,
)
from ddms_bayes.terms.links import Link

if TYPE_CHECKING:
    from ddms_bayes.bayes.panel_posterior import PanelPosterior


class Panel(DDMS):
    """A duration-dependent Markov-switching model of several series, such as countries or markets.

    Each series has its own path of regimes, and the log-likelihood is the sum of theirs. The
    methods are those of `DDMS`. `fit` returns a `PanelFit`, and `sample` a `PanelPosterior`.

    Parameters
    ----------
    series : DataFrame, 2-D array or dict
        A column for each series, or the series by name. They may differ in length, dates and units.
    tau, link, mean, scale, dist, k_regimes, order, switching_ar, switching_exog, garch, leverage
        As in `DDMS`.
    age, tau_range, names_by_mean, names_by_volatility, spec, backend
        As in `DDMS`.
    own : sequence of str, optional
        The parameters that each series has to itself, such as ``["gamma1"]``; any but λ and τ. The
        rest are shared. Own ones are labelled ``"gamma1.US[0]"``, and may be given as a dict by
        series.
    standardise : bool, default True
        Whether each series' own level and scale are taken out first. They are its mean and its
        standard deviation, corrected for the time that it spent in each regime. A model with
        ``mean="zero"`` keeps the level in. Parameters, held values and priors are then in standard
        deviations. Log-likelihoods are always in the units of the data.
    exog, exog_tvtp, exog_scale, data : optional
        As in `DDMS`, if the series have them in common. Otherwise a dict by series, or for one
        covariate a table with a column for each series.

    Examples
    --------
    >>> y = dd.datasets.sp500()
    >>> years = {"2017": y["2017"], "2018": y["2018"]}
    >>> panel = dd.Panel(years, tau=1, link="logit", own=["gamma1"])
    >>> panel.fit().params.filter(like="gamma1").index.tolist()
    ['gamma1.2017[0]', 'gamma1.2017[1]', 'gamma1.2018[0]', 'gamma1.2018[1]']
    """

    def __init__(
        self,
        series: PanelLike,
        tau: TauChoice = DEFAULT.tau,
        link: LinkName | Link = DEFAULT.link,
        mean: MeanName = DEFAULT.mean,
        scale: ScaleName = DEFAULT.scale,
        dist: DistName = DEFAULT.dist,
        *,
        own: Sequence[str] | None = None,
        standardise: bool = True,
        k_regimes: int = DEFAULT.k_regimes,
        order: int = DEFAULT.order,
        switching_ar: bool = DEFAULT.switching_ar,
        switching_exog: bool = DEFAULT.switching_exog,
        garch: GarchName | None = DEFAULT.garch,
        leverage: bool = DEFAULT.leverage,
        age: AgeName = DEFAULT.age,
        tau_range: tuple[int, int] | None = DEFAULT.tau_range,
        names_by_mean: Sequence[str] | None = DEFAULT.names_by_mean,
        names_by_volatility: Sequence[str] | None = DEFAULT.names_by_volatility,
        exog: PanelTable | None = None,
        exog_tvtp: PanelTable | None = None,
        exog_scale: PanelTable | None = None,
        spec: SpecLike | None = None,
        data: PanelTable | None = None,
        backend: Backend = "numba",
    ) -> None:
        self._choose(locals(), spec, backend)
        tables = {"data": data, "exog": exog, "exog_tvtp": exog_tvtp, "exog_scale": exog_scale}
        model = panel_model(
            self._file,
            series,
            tables,
            own=() if own is None else own,
            standardise=standardise,
            backend=backend,
        )
        self._model = with_units_given_regimes(model)

    def __repr__(self) -> str:
        return f"<Panel: {self.spec}; {cast(PanelData, self._model.data).describe()}>"

    if TYPE_CHECKING:
        # The methods are inherited. This tells editors which kind of result they return.
        @staticmethod
        def _giving[**P, R](
            method: Callable[Concatenate[DDMS, P], object], result: type[R]
        ) -> Callable[Concatenate[DDMS, P], R]: ...

        fit = _giving(DDMS.fit, PanelFit)
        fix = _giving(DDMS.fix, PanelFit)
        sample = _giving(DDMS.sample, PanelPosterior)
