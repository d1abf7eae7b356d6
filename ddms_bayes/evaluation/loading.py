"""Opening saved results."""

from collections.abc import Sequence
from typing import Any

from ddms_bayes.errors import DDMSError, StorageError
from ddms_bayes.support.aliases import FilePath
from ddms_bayes.support.storage import read_tree
from ddms_bayes.terms.links import Link


# Only the file knows which result it holds. A union would make every caller check the type.
def load(path: FilePath, *, link: Link | Sequence[Link] | None = None) -> Any:  # noqa: ANN401
    """Read a saved result. No code in the file is run.

    Parameters
    ----------
    path : path
    link : Link, optional
        Your own link, if the model had one: a file holds its name only. For a stack that has
        several, give a list.

    Returns
    -------
    Fit, AveragedFit, Posterior, PanelFit, PanelPosterior, Stack or Backtest

    Examples
    --------
    >>> y = dd.datasets.sp500().iloc[-250:]
    >>> _ = dd.DDMS(y, tau=3, link="logit").fit().save("fit.nc")
    >>> dd.load("fit.nc").n
    250
    """
    kind, tree, metadata = read_tree(path)
    own_link = link if isinstance(link, Link) else None
    try:
        # Each class is imported only if it is needed, since some load PyMC.
        match kind:
            case "fit":
                from ddms_bayes.mle.fit import Fit

                return Fit.from_saved(tree, metadata, own_link)
            case "panel fit":
                from ddms_bayes.mle.panel_fit import PanelFit

                return PanelFit.from_saved(tree, metadata, own_link)
            case "panel posterior":
                from ddms_bayes.bayes.panel_posterior import PanelPosterior

                return PanelPosterior.from_saved(tree, metadata, own_link)
            case "averaged":
                from ddms_bayes.mle.averaged import AveragedFit

                return AveragedFit.from_saved(tree, metadata, own_link)
            case "stack":
                from ddms_bayes.bayes.stacking import Stack

                return Stack.from_saved(tree, metadata, link)
            case "posterior":
                from ddms_bayes.bayes.posterior import Posterior

                return Posterior.from_saved(tree, metadata, own_link)
            case "backtest":
                from ddms_bayes.evaluation.backtesting.result import Backtest

                return Backtest.from_saved(tree, metadata)
    except DDMSError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(
            f"Cannot load {path}: part of it is missing or damaged ({error!r})."
        ) from error
    raise StorageError(f"Cannot load {path}: it holds a {kind!r}, which needs a newer ddms_bayes.")
