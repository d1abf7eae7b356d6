"""Model files: a model's choices in TOML, with priors, search settings and parameters."""

from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from ddms_bayes.data.lags import lagged_table
from ddms_bayes.errors import DataError
from ddms_bayes.specification.search import Search, as_search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.specification.toml import (
    TomlTable,
    check_tables,
    choices_in,
    naming_file,
    read_toml,
)
from ddms_bayes.support.aliases import FilePath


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
        Whether the commands fit it by maximum likelihood, or at the mode of its posterior.
    taus : list of int
        The values of τ that a backtest mixes, in place of ``tau``.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("model.toml").write_text('tau = 8\ndist = "t"\n[search]\nstarts = 200\n')
    >>> contents = dd.ModelFile.read("model.toml")
    >>> contents.spec.tau, contents.search.starts
    (8, 200)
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

    @classmethod
    def read(cls, path: FilePath) -> "ModelFile":
        """Read and check a file. An unknown key or a wrong type gets an error that names it."""
        with naming_file(path):
            return cls.from_dict(read_toml(path))

    @classmethod
    def from_dict(cls, content: TomlTable) -> "ModelFile":
        """Check what a file would hold, given as a dict."""
        spec = Spec(**choices_in(content))
        check_tables(content, spec)
        return cls(
            spec=spec,
            params=content.get("params", {}),
            priors=content.get("priors", {}),
            search=as_search(content.get("search")),
            simulation=content.get("simulation", {}),
            study=content.get("study", {}),
            covariates=content.get("covariates", {}),
            fixed=content.get("fixed", {}),
            method=content.get("method", "mle"),
            taus=[int(tau) for tau in content.get("taus", [])],
        )

    # The values are DataFrames. Under that type, checkers would refuse ``**`` in the call below.
    def tables(self, *, ahead: int = 0, **columns: pd.Series) -> dict[str, Any]:
        """Return the covariates, for ``dd.DDMS(y, spec=file.spec, **file.tables(y=y, rv=rv))``.

        Parameters
        ----------
        ahead : int
            How many rows to add past the end of the data, for a forecast.
        **columns : Series
            Each series that the file names, not lagged.
        """

        def series_named(name: str) -> pd.Series:
            if name not in columns:
                raise DataError(f"The model file needs the series {name!r}: pass it as {name}=.")
            return pd.Series(columns[name])

        return {
            table: lagged_table(lagged_columns, series_named, ahead)
            for table, lagged_columns in self.covariates.items()
        }
