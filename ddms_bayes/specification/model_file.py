"""Model files: a model's choices in TOML, with priors, search settings and parameters."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import pandas as pd

from ddms_bayes.data.lags import lagged_table
from ddms_bayes.errors import DataError
from ddms_bayes.specification.search import Search
from ddms_bayes.specification.spec import Spec
from ddms_bayes.specification.toml import check_contents, read_model_file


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
    params: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)
    search: Search = field(default_factory=Search)
    simulation: dict[str, int] = field(default_factory=dict)
    study: dict[str, Any] = field(default_factory=dict)
    covariates: dict[str, list[str]] = field(default_factory=dict)
    fixed: dict[str, Any] = field(default_factory=dict)
    method: Literal["mle", "map"] = "mle"
    taus: list[int] = field(default_factory=list)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "ModelFile":
        """Read and check a file. An unknown key or a wrong type gets an error that names it."""
        return cls(**read_model_file(path, Spec))

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "ModelFile":
        """Check what a file would hold, given as a dict."""
        return cls(**check_contents(content, Spec))

    def tables(self, *, ahead: int = 0, **columns: pd.Series) -> dict[str, Any]:
        """Return the covariates, for ``dd.DDMS(y, spec=file.spec, **file.tables(y=y, rv=rv))``.

        Parameters
        ----------
        ahead : int
            How many rows to add past the end of the data, for a forecast.
        **columns : Series
            Each series that the file names, not lagged.
        """

        def column(name: str) -> pd.Series:
            if name not in columns:
                raise DataError(f"The model file needs the series {name!r}: pass it as {name}=.")
            return pd.Series(columns[name])

        return {name: lagged_table(x, column, ahead) for name, x in self.covariates.items()}
