"""The options that add covariates and held values to a model, and the reading of those columns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from ddms_bayes.cli.arguments import Reading, name_and_numbers, source_of
from ddms_bayes.errors import DataError
from ddms_bayes.terms.choices import COVARIATES

if TYPE_CHECKING:
    import pandas as pd

    from ddms_bayes.specification.model_file import ModelFile


def _columns(where: str) -> Any:
    return Option(
        metavar="COLUMN:LAG",
        help=f"A column of the file that explains {where}: spread:1 is last period's spread, "
        "and spread:1-5 its mean over five. y is the series itself, and rv:har gives HAR terms. "
        "Repeat it for more.",
    )


@dataclass(frozen=True)
class Additions:
    """Covariates and held values. They are added to the model file's."""

    exog: Annotated[list[str] | None, _columns("the mean")] = None
    exog_tvtp: Annotated[list[str] | None, _columns("a regime's chance of lasting")] = None
    exog_scale: Annotated[list[str] | None, _columns("the variance")] = None
    fixed: Annotated[
        list[str] | None,
        Option(metavar="NAME=A[,B]", help="Hold a parameter, as in mu=0 or 'mu[0]=0'; repeat it."),
    ] = None

    def added_to(self, contents: "ModelFile") -> "ModelFile":
        """Return a model file's contents with these."""
        covariates = {
            name: listed
            for name in COVARIATES
            if (listed := contents.covariates.get(name, []) + (getattr(self, name) or []))
        }
        fixed = contents.fixed | dict(name_and_numbers("--fixed", x) for x in self.fixed or [])
        return replace(contents, covariates=covariates, fixed=fixed)


def column_reader(
    file: Any, reading: Reading, y: "pd.Series", rv: "pd.Series | None" = None
) -> Callable[[str], "pd.Series"]:
    """Return the function from a name to that column of the file.

    ``y`` is the series itself. ``rv`` is a daily variance: the one given here, else the file's
    first realized measure, else one from its open, high, low and close.
    """
    from ddms_bayes.data.readers import read_measures
    from ddms_bayes.data.readers.covariate import measure_columns, read_column
    from ddms_bayes.data.readers.ohlc import read_ohlc
    from ddms_bayes.evaluation.measures.ranges import range_variance

    layout = {k: x for k, x in reading.options().items() if k not in ("column", "kind", "units")}

    @cache
    def column(name: str) -> "pd.Series":
        if name == "y" or (name == "rv" and rv is not None):
            return y if name == "y" else rv
        if file is None:
            raise BadParameter(
                f"the column {name!r} needs a FILE, or for a saved result --update FILE."
            )
        if name != "rv":
            values = read_column(source_of(file), name, **layout)
            # An empty row that y skips, such as a holiday's, is no period to lag by.
            return values[values.notna() | values.index.isin(y.index)]
        if measures := measure_columns(source_of(file), **layout):
            return read_measures(source_of(file), column=measures[0], **layout).iloc[:, 0]
        try:
            return range_variance(read_ohlc(source_of(file), **layout))
        except DataError as error:
            raise DataError(f"rv needs a realized variance, or daily bars. {error}") from None

    return column


def tables_for(
    descriptions: Mapping[str, Iterable[str]], column: Callable[[str], "pd.Series"], ahead: int = 0
) -> dict[str, Any]:
    """Return each table of covariates, by the name of its argument."""
    from ddms_bayes.data.lags import lagged_table

    return {name: lagged_table(listed, column, ahead) for name, listed in descriptions.items()}


def model_of(contents: "ModelFile", file: Any, reading: Reading, y: "pd.Series") -> Any:
    """Return the `DDMS` that a model file describes, of the series in a file."""
    from ddms_bayes.model import DDMS

    tables = tables_for(contents.covariates, column_reader(file, reading, y))
    return DDMS(y, spec=contents.spec, **tables)
