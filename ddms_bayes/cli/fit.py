"""``ddms fit``: read a series, build its model, fit it, and print the summary."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import ddms_bayes as dd
from ddms_bayes.cli import arguments
from ddms_bayes.cli.model_options import ModelAdditions, ModelOptions, build_model
from ddms_bayes.cli.option_groups import with_option_groups
from ddms_bayes.cli.output import EXIT_FAILED, out_option, print_json, write_figure
from ddms_bayes.cli.panel import PanelOptions, panel_json
from ddms_bayes.cli.reading import ReadingOptions
from ddms_bayes.cli.turning_points import DatingOptions

if TYPE_CHECKING:
    from ddms_bayes.mle.verdict.result import DurationVerdict


@with_option_groups
def fit(
    file: arguments.Files = None,
    *,
    model_options: ModelOptions,
    additions: ModelAdditions,
    pooling: PanelOptions,
    strategy: arguments.Strategy = "thorough",
    starts: arguments.Starts = None,
    seed: arguments.Seed = 0,
    posterior_mode: Annotated[
        bool, Option("--map", help="Find the posterior mode, under the model file's priors.")
    ] = False,
    verdict: Annotated[
        bool,
        Option(
            "--verdict", help="Give the full verdict on whether duration matters. It is slower."
        ),
    ] = False,
    dating: DatingOptions,
    json: arguments.Json = False,
    out: Annotated[Path | None, out_option("the summary")] = None,
    plot: arguments.Plot = None,
    save: arguments.Save = None,
    reading: ReadingOptions,
) -> None:
    """Fit a model by maximum likelihood, and print its summary.

    The exit status is 1 if the fit failed.
    """
    reference = dating.read_reference(reading.dayfirst)
    model = build_model(file or [], model_options, additions, reading, pooling)
    result = model.fit(
        seed=seed,
        strategy=strategy,
        search=None if starts is None else {"starts": starts},
        priors="default" if posterior_mode else None,
    )

    if not json:
        print(result.summary())
    if save:
        result.save(save)

    dates = dating.report(result, reference, json) if result.converged else {}
    full_verdict = result.duration_verdict(seed) if verdict else None
    if json:
        print_json(_json_content(result, model.spec.estimates_tau, full_verdict) | dates)
    elif full_verdict is not None:
        print(f"\n{full_verdict.summary()}")
    if out:
        result.summary().save(out)
    if plot:
        write_figure(result.plot_overview(), plot)
    if not result.converged:
        raise Exit(EXIT_FAILED)


def _json_content(
    result: "dd.Fit", estimated_tau: bool, verdict: "DurationVerdict | None"
) -> dict[str, object]:
    content: dict[str, object] = {
        "spec": result.spec.to_dict(),
        "regime_names": result.regime_names,
        "n": result.n,
        "loglik": result.loglik,
        "aic": result.aic,
        "bic": result.bic,
        "converged": result.converged,
        "failure": result.failure,
        "regular": result.regular,
        "flags": result.flags,
        "method": result.method,
        "strategy": result.strategy,
        "params": result.params,
        "stderr": result.stderr,
        "robust_stderr": result.robust_stderr,
        "stderr_note": result.stderr_note,
    }
    if result.has_profile:
        content["lambda_interval"] = result.lambda_interval()
        content["lr_test"] = result.lr_test()._asdict()
    if estimated_tau:
        content["tau_interval"] = result.tau_interval()
        content["tau_profile"] = result.tau_profile().reset_index().to_dict("records")
    if verdict is not None:
        content["verdict"] = verdict.to_dict()
    return content | panel_json(result)
