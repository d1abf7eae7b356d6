"""``ddms fit``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ddms_bayes.cli.arguments import (
    Choices,
    File,
    Json,
    Plot,
    Reading,
    Save,
    Seed,
    Starts,
    Strategy,
    grouped,
)
from ddms_bayes.cli.covariates import Additions, model_of
from ddms_bayes.cli.printing import FAILED, print_json

if TYPE_CHECKING:
    from ddms_bayes.mle.fit import Fit


@grouped
def fit(
    file: File = None,
    *,
    choices: Choices,
    additions: Additions,
    strategy: Strategy = "thorough",
    starts: Starts = None,
    seed: Seed = 0,
    posterior_mode: Annotated[
        bool, Option("--map", help="Find the posterior mode, under the model file's priors.")
    ] = False,
    json: Json = False,
    plot: Plot = None,
    save: Save = None,
    reading: Reading,
) -> None:
    """Fit a model by maximum likelihood, and print its summary.

    The exit status is 1 if the fit failed.
    """
    y, contents = reading.returns(file), additions.added_to(choices.resolve())
    search = contents.search if starts is None else replace(contents.search, starts=starts)
    priors = contents.priors if posterior_mode or contents.method == "map" else None
    result = model_of(contents, file, reading, y).fit(
        seed, strategy, search=search, priors=priors, fixed=contents.fixed
    )
    if json:
        print_json(_described(result))
    else:
        print(result.summary())
    if save:
        result.save(save)
    if plot:
        from ddms_bayes.plots.canvas import save_figure

        save_figure(result.plot_overview(), plot)
    if not result.converged:
        raise Exit(FAILED)


def _described(fit: "Fit") -> dict[str, Any]:
    names = ["n", "loglik", "aic", "bic", "converged", "failure", "regular", "flags", "method"]
    names += ["strategy", "params", "stderr", "robust_stderr", "stderr_note"]
    content = {"spec": fit.spec.to_dict()} | {name: getattr(fit, name) for name in names}
    if fit.has_profile:
        content["lambda_interval"] = fit.lambda_interval()
        content["lr_test"] = fit.lr_test()._asdict()
    return content
