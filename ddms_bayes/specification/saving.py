"""A model and its data in a saved file."""

from typing import Any

import pandas as pd
import xarray as xr

from ddms_bayes.data.observations import Data
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset
from ddms_bayes.terms.links import Link


def model_to_saved(model: Model) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the file's ``data`` group, and the model's part of its JSON metadata."""
    covariates = {}
    for name, table in model.data.covariates.items():
        dims = ("row", f"{name}_column")
        covariates[name] = (dims, table.to_numpy())

    group = series_to_dataset(model.data.y).assign(covariates)
    metadata = {"spec": model.spec.to_dict(), "covariates": dict(model.data.columns)}
    return group, metadata


def saved_to_model(tree: xr.DataTree, metadata: dict[str, Any], link: Link | None) -> Model:
    """Invert `model_to_saved`. ``link`` is the user's own link, if the model has one."""
    group = tree.children["data"]
    y = dataset_to_series(group)

    covariates = {}
    # Files of format 1 have no covariates.
    for name, columns in metadata.get("covariates", {}).items():
        covariates[name] = pd.DataFrame(group[name].to_numpy(), index=y.index, columns=columns)

    spec = Spec.from_dict(metadata["spec"], link)
    return Model(spec, Data(y, covariates))
