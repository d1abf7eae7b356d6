"""``ddms sample``."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from ddms_bayes.cli.arguments import Choices, File, Json, Plot, Reading, Save, Seed, grouped, image
from ddms_bayes.cli.covariates import Additions, model_of
from ddms_bayes.cli.printing import print_json

if TYPE_CHECKING:
    from ddms_bayes.bayes.posterior import Posterior

Draws = Annotated[int, Option(help="Draws kept from each chain.")]
Tune = Annotated[int, Option(help="Warm-up steps of each chain, which are discarded.")]
Chains = Annotated[int, Option(help="The number of chains.")]
Sampler = Annotated[
    Literal["auto", "nutpie", "pymc"],
    Option(help="The sampling program. auto takes the faster nutpie if it is installed."),
]


@dataclass(frozen=True)
class Sampling:
    """The sampler's options, by the names of `DDMS.sample`."""

    draws: Draws = 1000
    tune: Tune = 1000
    chains: Chains = 4
    seed: Seed = 0
    sampler: Sampler = "auto"
    target_accept: Annotated[
        float | None,
        Option(help="Raise it towards 1 if the sampler warns of divergences.  [default: 0.8]"),
    ] = None
    cores: Annotated[int | None, Option(help="Chains run at once.  [default: all cores]")] = None


@grouped
def sample(
    file: File = None,
    *,
    choices: Choices,
    additions: Additions,
    over: Annotated[
        Literal["all", "transitions"],
        Option(
            help="Sample every parameter, or only those of switching, with the rest held at their "
            "maximum-likelihood estimates."
        ),
    ] = "all",
    sampling: Sampling,
    json: Json = False,
    plot: Plot = None,
    plot_lambda: Annotated[
        Path | None, Option(callback=image, help="Draw lambda's prior and posterior in this file.")
    ] = None,
    save: Save = None,
    reading: Reading,
) -> None:
    """Draw from the posterior with NUTS, and print its summary.

    Priors come from the model file's [priors] table.
    """
    y, contents = reading.returns(file), additions.added_to(choices.resolve())
    model, fixed = model_of(contents, file, reading, y), contents.fixed
    fit = (
        model.fit(sampling.seed, search=contents.search, fixed=fixed)
        if over == "transitions"
        else None
    )
    post = model.sample(priors=contents.priors, fixed=fixed, over=over, fit=fit, **asdict(sampling))
    if json:
        print_json(_described(post))
    else:
        print(post.summary())
    if save:
        post.save(save)
    for path, draw in ((plot, post.plot), (plot_lambda, post.plot_lambda)):
        if path:
            from ddms_bayes.plots.canvas import save_figure

            save_figure(draw(), path)


def _described(post: "Posterior") -> dict[str, Any]:
    estimates = post.estimates()
    content = {"spec": post.spec.to_dict(), "params": estimates.to_dict("index")}
    names = ("n", "held", "priors", "divergences", "problems", "log_evidence", "log_evidence_se")
    content |= {name: getattr(post, name) for name in names}
    content["modes"] = post.modes().to_dict("records")
    return content | ({"lambda_shift": post.lambda_shift()} if "lam" in estimates.index else {})
