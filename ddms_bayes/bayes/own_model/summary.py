"""The words and the tables in the summary of a user's model."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from ddms_bayes.bayes.arviz_groups import SAMPLE_DIMS, draws_table
from ddms_bayes.bayes.diagnostics import MAX_RHAT, convergence
from ddms_bayes.bayes.own_model.matching import not_following, share_moved
from ddms_bayes.bayes.own_model.one_series import MatchedDraws, OneSeries
from ddms_bayes.bayes.own_model.variable import ObservedVariable
from ddms_bayes.bayes.samplers.settings import MIN_DRAWS
from ddms_bayes.bayes.summary import estimates_table
from ddms_bayes.prediction.summary import printed_regimes, regimes_as_columns, spell_findings
from ddms_bayes.regimes.labels import unmatched_notes
from ddms_bayes.regimes.weights import THINNED_DRAWS
from ddms_bayes.support.formatting import describe_label, describe_sample
from ddms_bayes.support.options import central_tails
from ddms_bayes.support.summary import Summary

# A table shows no more series, variables, or entries of one parameter than this.
_MAX_ROWS = 30

type Named = Sequence[tuple[Hashable, OneSeries]]


def summary_of(
    matched: MatchedDraws,
    series: Named,
    idata: xr.DataTree,
    run: Mapping[Hashable, object],
    level: float,
) -> Summary:
    """Return `Regimes.summary`. ``run`` is what `sample` recorded, and ``idata`` is matched."""
    variable = matched.variable
    (_, first), *others = series
    notes = unmatched_notes(matched.unmatched, "draws") + label_notes(matched)

    facts = {"Data": describe_data(series, variable)}
    if first.regime_names:
        facts["Regimes"] = ", ".join(f"{s} is {name}" for s, name in enumerate(first.regime_names))

    statistics = _regime_table(matched, series, level)
    heading = "Regimes"
    if variable.n_draws > 1:
        heading += f": medians, with {100 * level:g}% credible intervals"
    tables = {"Regimes": regimes_as_columns(statistics["estimate"])}
    shown = {"Regimes": (heading, printed_regimes(statistics, first.regime_names))}
    reading = "Shares, means and sds are the sample's, weighted by the regimes' probabilities."
    if first._stay_varies:
        reading += " P(stay) changes over time, and is shown for a typical period."

    if others:
        reading += " Where the series differ in P(stay), its figures are their average."
        tables["Current spells"] = _current_spells(series[:_MAX_ROWS], level)
        if len(series) > _MAX_ROWS:
            notes.append(f"The first {_MAX_ROWS} series are shown; current_spell() has them all.")

    details, estimates, cautions = _estimation(matched, idata, run, level)
    return Summary(
        title=f"Regimes of {variable.name}",
        facts=facts | details,
        tables=tables | {"Parameters": estimates},
        notes=[*cautions, *notes, reading],
        findings=[] if others else spell_findings(first, level),
        shown=shown,
        details=list(details),
    )


def describe_data(series: Named, variable: ObservedVariable) -> str:
    """Return the size and the span of the data in one line."""
    (_, first), *others = series
    if others:
        return f"{len(series):,} series, with {(~variable.missing).sum():,} periods observed in all"
    # A period counts as observed if any of its variables is.
    names = ", ".join(map(str, first._variables.columns[:8]))
    return describe_sample(first._variables.mean(axis=1).rename(names))


def free_draws(variable: ObservedVariable, idata: xr.DataTree) -> pd.DataFrame:
    """Return the draws of the model's free variables, a row a draw and a column an entry."""
    posterior = idata["posterior"].to_dataset().transpose(*SAMPLE_DIMS, ...)
    names = [rv.name for rv in variable.model.free_RVs if rv.name in posterior]
    if not names:
        return pd.DataFrame()
    labels = [label for name in names for label in _labels(posterior[name])]
    return draws_table(posterior[names]).astype(float).set_axis(labels, axis=1)


def label_notes(matched: MatchedDraws) -> list[str]:
    """Say that labels were changed, if they were, and which variables have not followed."""
    moved = share_moved(matched.orders)
    if not moved:
        return []
    note = f"The regimes' labels differed among the draws, and {moved:.0%} were changed to match."
    if matched.is_renumbered:
        note += (
            " No labelling was the usual one, so they are numbered from the calmest, or else from "
            "the lowest mean. Check that any names still fit."
        )

    left = not_following(matched.variable.draws, matched.orders)
    if left:
        note += (
            f" In .idata, {', '.join(left)} still mix(es) the regimes up: a variable follows its "
            "regime only along an axis with dims='regime'."
        )
    return [note]


def _regime_table(matched: MatchedDraws, series: Named, level: float) -> pd.DataFrame:
    """Return a table like `Posterior.regime_table`. The sample's own figures have no intervals."""
    variable = matched.variable
    probabilities = matched.probabilities("smoothed", THINNED_DRAWS)
    of_sample = {"share of periods": probabilities[~variable.missing].mean(axis=0)}
    moments = matched.moments()
    names = series[0][1]._variables.columns
    for column, name in enumerate(names[:_MAX_ROWS]):
        suffix = f" of {name}" if len(names) > 1 else ""
        of_sample[f"mean{suffix}"] = moments.mean[:, column]
        of_sample[f"sd{suffix}"] = moments.sd[:, column]
    blocks = {name: pd.DataFrame({"estimate": values}) for name, values in of_sample.items()}

    by_draw: dict[str, np.ndarray] = {}
    for _, each in series:
        tables = each._tables_at(None)
        figures = {"expected duration": tables.expected_duration}
        for d in (1, tables.log_stay.shape[2]):
            figures[f"P(stay) at d = {d}"] = np.exp(tables.log_stay[..., d - 1])
        for name, figure in figures.items():
            by_draw[name] = by_draw.get(name, 0) + figure / len(series)
    for name, draws in by_draw.items():
        # A duration can be infinite, and interpolating towards it would give NaN.
        ends = np.quantile(draws, [0.5, *central_tails(level)], axis=0, method="inverted_cdf")
        if (draws == draws[0]).all():
            ends[1:] = np.nan
        blocks[name] = pd.DataFrame(ends.T, columns=["estimate", "lower", "upper"])
    return pd.concat(blocks, names=["quantity", "regime"])


def _current_spells(series: Named, level: float) -> pd.DataFrame:
    """Return each series' most probable last regime, with its spell's mean age and remainder."""
    rows = {}
    for label, each in series:
        table = each.current_spell(level, draws=THINNED_DRAWS)
        regime = int(table["probability"].argmax())
        rows[str(label)] = {
            "last period": describe_label(each._y.index[-1]),
            "regime": each.regime_names[regime] if each.regime_names else regime,
            **table.loc[regime, ["probability", "age", "remaining"]],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _estimation(
    matched: MatchedDraws, idata: xr.DataTree, run: Mapping[Hashable, object], level: float
) -> tuple[dict[str, str], pd.DataFrame, list[str]]:
    """Return the facts of the sampling, the table of the parameters, and any cautions."""
    variable = matched.variable
    posterior = idata["posterior"].to_dataset().transpose(*SAMPLE_DIMS, ...)
    names = [rv.name for rv in variable.model.free_RVs if rv.name in posterior]
    large = [name for name in names if posterior[name].size > _MAX_ROWS * variable.n_draws]
    cautions = [f"Too long to show here, but in .idata: {', '.join(large)}."] if large else []
    shown = [name for name in names if name not in large]

    n_chains = posterior.sizes["chain"]
    details = {"Draws": f"{n_chains} chain(s) of {posterior.sizes['draw']:,}"}
    if not names:
        return details, pd.DataFrame(), cautions
    labels = [label for name in shown for label in _labels(posterior[name])]
    draws = free_draws(variable, idata)
    if variable.n_draws == 1:
        cautions.append("These are at one value of the parameters, which they take as known.")
        return {}, draws[labels].T.set_axis(["estimate"], axis=1), cautions

    estimates = estimates_table(draws, level)
    if posterior.sizes["draw"] >= MIN_DRAWS:
        diagnostics = convergence(draws)
        estimates = estimates.join(diagnostics)
        rhat = diagnostics["r_hat"]
        if rhat.max() > MAX_RHAT:
            cautions.insert(
                0,
                f"With the labels matched, R-hat is {max(rhat.max(), MAX_RHAT + 0.001):.3f} for "
                f"{rhat.idxmax()}, above {MAX_RHAT}: the draws may not stand for the posterior.",
            )

    statistics = idata.children.get("sample_stats")
    if statistics is not None and "diverging" in statistics:
        details["Divergences"] = str(int(statistics["diverging"].sum()))
    if np.isfinite(evidence := float(np.asarray(run.get("log_evidence", np.nan)))):
        details["Log evidence"] = f"{evidence:.2f} (standard error {run['log_evidence_se']:.3f})"
    if run:
        cautions += str(run.get("notes", "")).splitlines()
    else:
        cautions.append("No search for other modes was made. dd.sample makes one, and weighs them.")
    return details, estimates.loc[labels], cautions


def _labels(draws: xr.DataArray) -> list[str]:
    """Return a label for each entry of a variable as ArviZ would, such as "mean[calm, Oil]"."""
    entries = product(*(draws.get_index(dim).map(str) for dim in draws.dims[2:]))
    return [f"{draws.name}[{', '.join(entry)}]" if entry else str(draws.name) for entry in entries]
