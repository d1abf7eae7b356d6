"""How a fit's parameters were set, and the file that holds a fit or its average over τ."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import pandas as pd
import xarray as xr

from ddms_bayes.filtering.op import Backend
from ddms_bayes.mle.search.outcome import Outcome
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.saving import model_to_saved, saved_to_model
from ddms_bayes.specification.search import Search, Strategy
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.storage import dataset_to_table, table_to_dataset, write_tree
from ddms_bayes.terms.links import Link


@dataclass(frozen=True)
class Provenance:
    """How a fit's parameters were set. Saved files have these fields as keys.

    ``periods`` is how many they were set from, and ``fixed`` what the user held, by label.
    """

    method: Literal["mle", "map", "fixed"]
    periods: int
    backend: Backend = "numba"
    strategy: Strategy | None = None
    search: Search = field(default_factory=Search)
    fixed: dict[str, float] = field(default_factory=dict)


def write_fit(
    path: FilePath,
    kind: str,
    model: Model,
    outcome: Outcome,
    provenance: Provenance,
    **further: object,
) -> None:
    """Save an estimation with its data, as a result of this ``kind``, with ``further`` metadata."""
    data, metadata = model_to_saved(model)
    params = pd.Series(outcome.vector, pd.Index(model.terms.labels, name="label"))
    groups = {
        "data": data,
        "params": xr.Dataset({"value": params.to_xarray()}),
        "starts": table_to_dataset(outcome.starts),
        "maxima": table_to_dataset(outcome.maxima),
    }
    if not outcome.tau_profile.empty:
        groups["tau_profile"] = table_to_dataset(outcome.tau_profile.reset_index())
    metadata["provenance"] = asdict(provenance)
    metadata["outcome"] = {
        "loglik": outcome.loglik,
        "failure": outcome.failure,
        "regular": outcome.regular,
    }
    write_tree(path, kind, xr.DataTree.from_dict(groups), metadata | further)


def read_fit(
    tree: xr.DataTree, metadata: dict[str, Any], link: Link | None
) -> tuple[Model, Outcome, Provenance]:
    """Invert `write_fit`. ``link`` is the user's own link, if the model has one."""
    model = saved_to_model(tree, metadata, link)
    saved = metadata["provenance"]
    provenance = Provenance(**(saved | {"search": Search(**saved["search"])}))
    tau_profile = pd.DataFrame()
    if "tau_profile" in tree.children:
        tau_profile = dataset_to_table(tree.children["tau_profile"]).set_index("tau")
    outcome = Outcome(
        vector=model.terms.to_vector(tree["params"]["value"].to_series()),
        starts=dataset_to_table(tree.children["starts"]),
        maxima=dataset_to_table(tree.children["maxima"]),
        tau_profile=tau_profile,
        **metadata["outcome"],
    )
    return model, outcome, provenance
