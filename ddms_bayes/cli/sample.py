"""``ddms sample``: read a series, build its model, sample it, and print the summary."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.model_options import ModelAdditions, ModelOptions, build_model
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import out_option, print_json, write_figure
from ddms_bayes.cli.panel import PanelOptions, panel_json
from ddms_bayes.cli.reading import ReadingOptions
from ddms_bayes.cli.turning_points import DatingOptions


@dataclass(frozen=True)
class SamplingOptions:
    """The sampler's options, by the names of `DDMS.sample`."""

    draws: arguments.Draws = 1000
    tune: arguments.Tune = 1000
    chains: arguments.Chains = 4
    seed: arguments.Seed = 0
    sampler: arguments.Sampler = "auto"
    target_accept: Annotated[
        float | None,
        Option(help="Raise it towards 1 if the sampler warns of divergences.  [default: 0.8]"),
    ] = None
    cores: Annotated[int | None, Option(help="Chains run at once.  [default: all cores]")] = None


@with_option_groups
def sample(
    file: arguments.Files = None,
    *,
    model_options: ModelOptions,
    additions: ModelAdditions,
    pooling: PanelOptions,
    over: Annotated[
        Literal["all", "transitions"],
        Option(
            help="Sample every parameter, or only those of switching, with the rest held at their "
            "maximum-likelihood estimates."
        ),
    ] = "all",
    sampling: SamplingOptions,
    dating: DatingOptions,
    json: arguments.Json = False,
    out: Annotated[Path | None, out_option("the summary")] = None,
    plot: arguments.Plot = None,
    plot_lambda: Annotated[
        Path | None,
        Option(
            callback=arguments.check_image_file,
            help="Draw lambda's prior and posterior in this file.",
        ),
    ] = None,
    save: arguments.Save = None,
    reading: ReadingOptions,
) -> None:
    """Draw from the posterior with NUTS, and print its summary.

    Priors come from the model file's [priors] table.
    """
    reference = dating.read_reference(reading.dayfirst)
    model = build_model(file or [], model_options, additions, reading, pooling)
    posterior = model.sample(over=over, **asdict(sampling))

    if not json:
        print(posterior.summary())
    if save:
        posterior.save(save)

    dates = dating.report(posterior, reference, json)
    if json:
        print_json(_json_content(posterior) | dates)
    if out:
        posterior.summary().save(out)
    if plot:
        write_figure(posterior.plot(), plot)
    if plot_lambda:
        write_figure(posterior.plot_lambda(), plot_lambda)


def _json_content(posterior: "dd.Posterior") -> dict[str, object]:
    estimates = posterior.estimates()
    content: dict[str, object] = {
        "spec": posterior.spec.to_dict(),
        "regime_names": posterior.regime_names,
        "params": estimates.to_dict("index"),
        "n": posterior.n,
        "held": posterior.held,
        "priors": posterior.priors,
        "divergences": posterior.divergences,
        "problems": posterior.problems,
        "log_evidence": posterior.log_evidence,
        "log_evidence_se": posterior.log_evidence_se,
        "modes": posterior.modes().to_dict("records"),
    }
    if "lam" in estimates.index:
        content["lambda_shift"] = posterior.lambda_shift()
    return content | panel_json(posterior)
