"""What a panel adds to the summary of its pooled model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ddms_bayes.data.readers.options import list_some
from ddms_bayes.prediction.panel import PanelResult
from ddms_bayes.regimes.weights import THINNED_DRAWS
from ddms_bayes.support.formatting import describe_label, format_table
from ddms_bayes.support.summary import Summary


def panel_summary(result: PanelResult, pooled: Summary, findings: Sequence[str]) -> Summary:
    """Return the ``pooled`` summary with these ``findings`` first, and the series' own tables."""
    terms = result._terms
    facts = {**pooled.facts, "Data": result._panel.describe()}
    tables = dict(pooled.tables)
    shown = dict(pooled.shown)

    if terms.own:
        opening = {name: facts[name] for name in ("Model", "Data")}
        facts = opening | {"Each series' own": ", ".join(terms.own)} | facts
        heading, regimes = shown["Regimes"]
        shown["Regimes"] = (heading.replace("Regimes", "Regimes of the median series"), regimes)

        _, parameters = shown.get("Parameters", ("", tables["Parameters"]))
        shared = parameters[~parameters.index.str.startswith(_own_prefixes(result))]
        shown["Parameters"] = ("Shared parameters", format_table(shared))
        tables["Own parameters"] = _own_parameters(result)
    if terms.regimes > 1:
        tables["Current spells"] = _current_spells(result)

    return replace(
        pooled,
        title=pooled.title.replace("DDMS model", "DDMS panel"),
        facts=facts,
        tables=tables,
        shown=shown,
        findings=[*findings, *pooled.findings],
        notes=[*pooled.notes, *_notes(result)],
    )


def _own_prefixes(result: PanelResult) -> tuple[str, ...]:
    """Return what the labels of the own parameters, and of their priors' quantities, begin with."""
    own = [result._terms.parameters[name] for name in result._terms.own]
    names = [(each.name, each.prior_name, f"{each.name}_typical") for each in own]
    return tuple(f"{name}." for name in np.ravel(names))


def _own_parameters(result: PanelResult) -> pd.DataFrame:
    """Return a row for each series, with its own estimates or medians."""
    terms = result._terms
    by_series = terms.by_series(result._weights.median(result._vectors))
    table = pd.DataFrame(by_series, list(map(str, result)), terms.one.labels)
    return table.loc[:, [parameter.name in terms.own for parameter in terms.one.entries]]


def _current_spells(result: PanelResult) -> pd.DataFrame:
    """Return a row for each series, with its most probable regime at its end."""
    names = result.regime_names
    rows = {}
    for name, data in result._panel.series.items():
        table = result[name].current_spell(draws=THINNED_DRAWS)
        regime = int(table["probability"].fillna(0).argmax())
        rows[str(name)] = {
            "at": describe_label(data.y.index[-1]),
            "regime": names[regime] if names else regime,
            **table.iloc[regime][["probability", "age", "remaining"]],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _notes(result: PanelResult) -> list[str]:
    notes = []
    if "gamma1" in result._terms.own and result._terms.tau > 1 and len(result) > 1:
        notes.append(
            "Each series' gamma1 rests on its own few spells. That biases gamma2 downwards, "
            "towards regimes that die of old age, and the intervals do not allow for it."
        )
    if (taken_out := result._panel.taken_out) != "nothing":
        notes.append(
            f"With each series' {taken_out} taken out, the parameters and the table of regimes are "
            "in standard deviations. The log-likelihood is in the data's units, and so is each "
            f"series' own result, such as result[{next(iter(result))!r}]."
        )
    if unlike := [name for name in result if result[name].regime_names != result.regime_names]:
        notes.append(
            f"In {list_some(unlike)} the regimes do not rank as the panel's names say. Their own "
            "results name them as they rank there."
        )
    return notes
