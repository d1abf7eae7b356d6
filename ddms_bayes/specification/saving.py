"""A model's data in a saved file."""

from typing import Any

import pandas as pd
import xarray as xr

from ddms_bayes.data.observations import Data
from ddms_bayes.specification.model import Model
from ddms_bayes.specification.spec import Spec
from ddms_bayes.support.storage import dataset_to_series, series_to_dataset
from ddms_bayes.terms.links import Link


def model_to_saved(model: Model) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return the file's ``data`` group, and the model's part of its metadata."""
    tables = {k: (("row", f"{k}_column"), x.to_numpy()) for k, x in model.data.covariates.items()}
    metadata = {"spec": model.spec.to_dict(), "covariates": dict(model.data.columns)}
    return series_to_dataset(model.data.y).assign(tables), metadata


def saved_to_model(tree: xr.DataTree, metadata: dict[str, Any], link: Link | None) -> Model:
    """Invert `model_to_saved`. Files of format 1 have no covariates."""
    group = tree.children["data"]
    y, columns = dataset_to_series(group), metadata.get("covariates", {})
    tables = {
        name: pd.DataFrame(group[name].to_numpy(), y.index, columns[name]) for name in columns
    }
    return Model(Spec.from_dict(metadata["spec"], link), Data(y, tables))
