"""Model files: a model's choices in TOML, with priors, search settings and parameters."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ddms_bayes.data.lags import expand, history_names, lagged_table, series_name
from ddms_bayes.data.origin import History, origin_of, with_histories, without_notes
from ddms_bayes.errors import DataError, SpecError
from ddms_bayes.specification.installed import (
    installed_models,
    locate_model,
    model_description,
    names_hint,
)
from ddms_bayes.specification.search import Search, as_search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.specification.toml import (
    TomlTable,
    check_tables,
    choices_in,
    naming_errors,
    read_toml,
)
from ddms_bayes.support.aliases import FilePath

# A model's choices, the contents or the path of its file, or the name of an installed one.
type SpecLike = Spec | ModelFile | FilePath


@dataclass(frozen=True)
class ModelFile:
    r"""The contents of a model file. A table that the file lacks is empty.

    Attributes
    ----------
    spec : Spec
        From the keys at the top of the file.
    params : dict
        Values to simulate from.
    priors : dict
        Replacements for the default priors.
    search : Search
    simulation : dict
        ``n`` and ``burn_in``.
    study : dict
        A Monte Carlo design: ``true_taus``; the ``taus`` to fit, or ``tau_offsets`` from the true
        one; and the forecast ``horizon``.
    covariates : dict
        For ``exog``, ``exog_tvtp`` and ``exog_scale``, a list of columns with lags; see `tables`.
    fixed : dict
        Values to hold.
    method : {"mle", "map"}
        Whether it is fitted by maximum likelihood, or at the mode of its posterior.
    taus : list of int
        The values of τ that a backtest mixes, in place of ``tau``.
    name : str or None
        The file's name without its ending, if it was read from one.
    composite : bool
        Whether data that are indicators' levels are made into their `composite`, which is fitted.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("model.toml").write_text('tau = 8\ndist = "t"\n[search]\nstarts = 200\n')
    >>> contents = dd.ModelFile.read("model.toml")
    >>> contents.spec.tau, contents.search.starts
    (8, 200)
    >>> dd.ModelFile.read("forecast_returns").method  # one of dd.ModelFile.installed()
    'map'
    """

    spec: Spec = field(default_factory=Spec)
    params: TomlTable = field(default_factory=dict)
    priors: TomlTable = field(default_factory=dict)
    search: Search = field(default_factory=Search)
    simulation: dict[str, int] = field(default_factory=dict)
    study: TomlTable = field(default_factory=dict)
    covariates: dict[str, list[str]] = field(default_factory=dict)
    fixed: TomlTable = field(default_factory=dict)
    method: Literal["mle", "map"] = "mle"
    taus: list[int] = field(default_factory=list)
    name: str | None = field(default=None, compare=False)
    composite: bool = False

    @classmethod
    def read(cls, path: FilePath) -> "ModelFile":
        """Read and check a file, or an installed model by its name.

        An unknown key or a wrong type gets an error that names it.
        """
        with naming_errors(f"Model file {path}"):
            return replace(cls.from_dict(read_toml(path)), name=Path(path).stem)

    @staticmethod
    def installed() -> dict[str, str]:
        """Return the name of each model that comes with the package, and what it is for."""
        return {name: model_description(path) for name, path in installed_models().items()}

    @classmethod
    def from_dict(cls, content: TomlTable) -> "ModelFile":
        """Check what a file would hold, given as a dict."""
        choices = choices_in(content)
        spec = Spec(**choices)
        check_tables(content, spec)
        settings = {key: value for key, value in content.items() if key not in choices}
        settings["search"] = as_search(content.get("search"))
        settings["taus"] = [int(tau) for tau in content.get("taus", [])]
        return cls(spec, **settings)

    # The values are DataFrames. Under that type, checkers would refuse ``**`` in the call below.
    def tables(self, *, ahead: int = 0, **columns: pd.Series) -> dict[str, Any]:
        """Return the covariates, as in ``fit.forecast(1, **file.tables(rv=rv, ahead=1))``.

        Parameters
        ----------
        ahead : int
            How many rows to add past the end of the data, for a forecast.
        **columns : Series
            Each series that the file names, not lagged.
        """
        series = {name: without_notes(pd.Series(values)) for name, values in columns.items()}
        tables = {}
        for table, descriptions in self.covariates.items():
            titles = expand(descriptions)
            for name in map(series_name, titles):
                if name not in series:
                    raise DataError(
                        f"The model file needs the series {name!r}: pass it as {name}=."
                    )
            histories = {
                name: History(series[name], origin_of(columns[name]).reading)
                for name in history_names(titles)
            }
            tables[table] = with_histories(lagged_table(titles, series, ahead), histories)
        return tables


def as_model_file(spec: SpecLike | None) -> ModelFile:
    """Return the whole model that a user's ``spec`` stands for. None is the default model."""
    if spec is None:
        return ModelFile()
    if isinstance(spec, ModelFile):
        return spec
    if isinstance(spec, Spec):
        return ModelFile(spec)

    # A bare word that is neither an installed model nor a file is no path.
    hint = ""
    is_word = isinstance(spec, str) and spec.replace("-", "_").isidentifier()
    if is_word and not locate_model(str(spec)).exists():
        hint = f" {names_hint(str(spec))}"
    elif isinstance(spec, str | PathLike):
        return ModelFile.read(spec)
    raise SpecError(
        "spec must be a Spec, a ModelFile, a model file's path, or the name of an installed model; "
        f"got {spec!r}.{hint}"
    )
