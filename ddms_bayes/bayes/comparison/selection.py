"""Sampling several models of one series, in order to compare and stack them."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Unpack

from ddms_bayes.bayes.comparison.compare import check_scorable
from ddms_bayes.bayes.comparison.leave_future_out import check_holdout, compare_future
from ddms_bayes.bayes.comparison.stacking import Stack
from ddms_bayes.bayes.sample import SampleOptions, draw_posterior
from ddms_bayes.bayes.samplers.settings import DEFAULT_CHAINS, DEFAULT_DRAWS, MIN_DRAWS
from ddms_bayes.errors import SamplingWarning, SpecError, notice, warn
from ddms_bayes.prediction.result import CovariateOptions
from ddms_bayes.specification.file_covariates import sample_for
from ddms_bayes.specification.file_settings import merged_priors, merged_values
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.model_file import SpecLike, as_model_file
from ddms_bayes.support.aliases import SeriesLike, TableLike
from ddms_bayes.support.options import check_integer


class _CompareTauOptions(SampleOptions, CovariateOptions, total=False):
    """The options of `DDMS.sample`, and the covariates of `DDMS`."""


def compare_tau(
    y: SeriesLike,
    taus: Iterable[int] = (1, 5, 15, 25),
    *,
    spec: SpecLike | None = None,
    data: TableLike | None = None,
    holdout: int | None = None,
    **options: Unpack[_CompareTauOptions],
) -> Stack:
    """Sample a model at several values of τ, compare them, and stack them.

    Parameters
    ----------
    y : list, array, Series or one-column DataFrame
    taus : iterable of int
    spec, data : optional
        The rest of the model, as in `DDMS`.
    holdout : int, optional
        Compare by leaving out this many last observations in turn, and not by leave-one-out.
    **options
        Those of `DDMS.sample`, such as ``draws``, ``seed`` and ``priors``; and the covariates of
        `DDMS`.

    Returns
    -------
    Stack
        With the comparison in ``table``, the ``posteriors`` by τ, and the stacked ``forecast()``.
        The table's ``probability`` is each τ's posterior probability, among those tried.

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-100:]
    >>> quick = {"draws": 60, "tune": 60, "chains": 2, "cores": 1}  # too few in earnest
    >>> stack = dd.compare_tau(y, [1, 3], spec=dd.Spec(link="logit"), **quick)
    >>> stack.table[["elpd", "log_evidence", "probability"]].shape
    (2, 3)
    """
    model_file = as_model_file(spec)
    specs = {}
    if isinstance(taus, Iterable):
        for tau in taus:
            whole_tau = check_integer("Each of taus", tau, 1)
            specs[whole_tau] = model_file.spec.replace(tau=whole_tau)
    if len(specs) < 2:
        raise SpecError(f"taus must have two or more different values; got {taus!r}.")

    given = {
        "exog": options.pop("exog", None),
        "exog_tvtp": options.pop("exog_tvtp", None),
        "exog_scale": options.pop("exog_scale", None),
    }
    y, tables = sample_for(model_file, y, data, given)

    # The largest model is the one that may pass a limit on size, so the data are checked with it.
    largest = Model.checked(specs[max(specs)], y, "numba", **tables)
    options["priors"] = merged_priors(model_file, options.get("priors"))
    options["fixed"] = merged_values(largest.terms, model_file.fixed, options.get("fixed"))
    models = {tau: Model(tau_spec, largest.data) for tau, tau_spec in specs.items()}

    options_by_tau = dict.fromkeys(models, options)
    stack = sample_and_stack(models, options_by_tau, holdout, label_format="tau = {}")
    stack.table.index.name = "tau"
    return stack


def sample_and_stack[Name: Hashable](
    models: Mapping[Name, Model],
    options: Mapping[Name, SampleOptions],
    holdout: int | None,
    label_format: str = "{}",
) -> Stack:
    """Sample each model with its options, and stack them.

    They are compared by leave-one-out, or by leave-future-out if there is a ``holdout``. Messages
    call a model by its name in the ``label_format``.
    """
    # Sampling takes minutes, so whatever would stop the comparison is refused first.
    for name, model in models.items():
        draws = check_integer("draws", options[name].get("draws", DEFAULT_DRAWS), MIN_DRAWS)
        chains = check_integer("chains", options[name].get("chains", DEFAULT_CHAINS), 1)
        label = label_format.format(name)
        check_scorable(label, model.spec, chains * draws, leave_one_out=holdout is None)
        if holdout is not None:
            check_holdout(holdout, model.data.y)

    posteriors = {}
    for name, model in models.items():
        label = label_format.format(name)
        if options[name].get("progress", True):
            notice(f"Sampling {label}.")
        posterior = draw_posterior(model, **options[name])
        if posterior.problems:
            warn(f"For {label}: {' '.join(posterior.problems)}", SamplingWarning)
        posteriors[name] = posterior

    if holdout is None:
        return Stack(posteriors)

    last_options = options[list(models)[-1]]
    table = compare_future(
        posteriors,
        holdout,
        cores=last_options.get("cores"),
        progress=last_options.get("progress", True),
    )
    return Stack(posteriors, table)
