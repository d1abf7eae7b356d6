"""The flags that describe a model, and the way from them to a `DDMS`.

A model file and the flags are first merged into one `ModelFile`, and `build_model` adds the data.
"""

from dataclasses import dataclass, replace
from typing import Annotated

from typer import BadParameter, Option
from typer.models import OptionInfo

import ddms_bayes as dd
from ddms_bayes.cli.arguments import parse_parameters
from ddms_bayes.cli.option_groups import given_options
from ddms_bayes.cli.panel import PanelOptions
from ddms_bayes.cli.reading import ReadingOptions, column_reader, series_named_by
from ddms_bayes.terms.choices import (
    AgeName,
    DistName,
    GarchName,
    LinkName,
    MeanName,
    ScaleName,
    TauChoice,
)


def parse_tau(text: str) -> TauChoice:
    """Read the value of ``--tau``."""
    if text.lower() == "auto":
        return "auto"
    try:
        return int(text)
    except ValueError:
        raise BadParameter(f"--tau takes auto or a whole number; got {text!r}.") from None


@dataclass(frozen=True)
class ModelOptions:
    """A model file, and the choices of a `Spec`. A flag that is given overrides the file."""

    model: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="One of `ddms models`, or a model file."),
    ] = None
    tau: Annotated[
        str | None,
        Option(
            metavar="auto|INTEGER",
            help="The age, in periods, after which a regime stops changing. auto estimates it, and "
            "1 gives ordinary Markov switching.  [default: 5]",
        ),
    ] = None
    tau_range: Annotated[
        tuple[int, int] | None,
        Option(
            metavar="LOW HIGH",
            help="The range for --tau auto. By default it suits the length of the series.",
        ),
    ] = None
    age: Annotated[
        AgeName | None,
        Option(help="Whether a regime changes with its age, or with the log.  [default: linear]"),
    ] = None
    link: Annotated[
        LinkName | None,
        Option(
            help="The curve that turns a regime's age into its chance of lasting.  "
            "[default: aranda-ordaz]"
        ),
    ] = None
    mean: Annotated[
        MeanName | None,
        Option(
            help="The mean: none, one, one for each regime, or one that also changes with the "
            "regime's age.  [default: zero]"
        ),
    ] = None
    scale: Annotated[
        ScaleName | None,
        Option(
            help="The volatility: one, one for each regime, or one that also changes with the "
            "regime's age.  [default: duration]"
        ),
    ] = None
    dist: Annotated[
        DistName | None, Option(help="The errors' distribution.  [default: normal]")
    ] = None
    k_regimes: Annotated[int | None, Option(help="The number of regimes.  [default: 2]")] = None
    order: Annotated[int | None, Option(help="The number of AR terms.  [default: 0]")] = None
    switching_ar: Annotated[bool | None, Option(help="Give each regime its own AR terms.")] = None
    switching_exog: Annotated[
        bool | None, Option(help="Give each regime its own coefficients on --exog.  [default: on]")
    ] = None
    garch: Annotated[
        GarchName | None, Option(help="Add GARCH effects; with gjr, falls count more than rises.")
    ] = None
    leverage: Annotated[
        bool | None, Option(help="Let the last return move the chance of staying.")
    ] = None

    def to_model_file(self) -> "dd.ModelFile":
        """Return the contents of the model file, or the defaults, with the flags applied."""
        from ddms_bayes.specification.file_settings import with_choices

        model_file = dd.ModelFile() if self.model is None else dd.ModelFile.read(self.model)
        overrides = given_options(self, without=["model"])
        if self.tau is not None:
            overrides["tau"] = parse_tau(self.tau)
        return with_choices(model_file, overrides)


def _covariate_option(explained: str) -> OptionInfo:
    return Option(
        metavar="COLUMN:LAG",
        help=f"A column of the file that explains {explained}: spread:1 is last period's "
        "spread, and spread:1-5 its mean over five. y is the series itself, and rv:har gives HAR "
        "terms. Repeat it for more.",
    )


@dataclass(frozen=True)
class ModelAdditions:
    """Covariates and held values. They are added to the model file's."""

    exog: Annotated[list[str] | None, _covariate_option("the mean")] = None
    exog_tvtp: Annotated[list[str] | None, _covariate_option("a regime's chance of lasting")] = None
    exog_scale: Annotated[list[str] | None, _covariate_option("the variance")] = None
    fixed: Annotated[
        list[str] | None,
        Option(metavar="NAME=A[,B]", help="Hold a parameter, as in mu=0 or 'mu[0]=0'; repeat it."),
    ] = None

    def add_to(self, model_file: "dd.ModelFile") -> "dd.ModelFile":
        """Return the contents of a model file, with these covariates and held values too."""
        added = {"exog": self.exog, "exog_tvtp": self.exog_tvtp, "exog_scale": self.exog_scale}
        covariates = {}
        for name, added_columns in added.items():
            columns = model_file.covariates.get(name, []) + (added_columns or [])
            if columns:
                covariates[name] = columns

        fixed = model_file.fixed | parse_parameters("--fixed", self.fixed)
        return replace(model_file, covariates=covariates, fixed=fixed)


def build_model(
    files: list[str],
    options: ModelOptions,
    additions: ModelAdditions,
    reading: ReadingOptions,
    pooling: PanelOptions,
) -> "dd.DDMS":
    """Return the model that the flags describe, with its series and covariates from the files."""
    pooling.check(files)
    model_file = additions.add_to(options.to_model_file())
    if pooling.panel:
        return pooling.build(files, model_file, reading)
    data_file = files[0] if files else None
    y = reading.read_returns(data_file, [model_file])

    data = series_named_by(model_file, column_reader(data_file, reading, y))
    # DDMS is imported only now, so that a mistake in either file is reported at once.
    # The reader has settled whether y is a composite.
    return dd.DDMS(y, spec=replace(model_file, composite=False), data=data)
