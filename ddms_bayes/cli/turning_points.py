"""The peaks and troughs that ``ddms fit`` and ``ddms sample`` print."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ddms_bayes.cli.panel import series_of

if TYPE_CHECKING:
    from ddms_bayes.data.marks import Marks
    from ddms_bayes.prediction.result import Result


@dataclass(frozen=True)
class DatingOptions:
    """Whether to date the regimes, and beside which chronology."""

    turning_points: Annotated[
        bool | None,
        Option(
            "--turning-points/--no-turning-points",
            help="List peaks and troughs.  [default: if the model names its regimes by their mean]",
        ),
    ] = None
    reference: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Compare them with this file's peak and trough columns, or its column of 0 and 1.",
        ),
    ] = None

    def read_reference(self, dayfirst: bool | None) -> "Marks | None":
        """Return the contents of the reference file, if there is one."""
        from ddms_bayes.data.readers.cycles import read_chronology

        return None if self.reference is None else read_chronology(self.reference, dayfirst)

    def report(self, result: "Result", reference: "Marks | None", json: bool) -> dict[str, object]:
        """Print a result's turning points, if they are wanted; or return them, for the JSON."""
        from ddms_bayes.data.panel_input import about_series
        from ddms_bayes.regimes.dating.summary import summarise_turning_points

        is_wanted = self.turning_points
        if is_wanted is None:
            is_wanted = bool(self.reference or result.spec.names_by_mean)
        if not is_wanted:
            return {}
        level = 0.9
        rows = []
        series = series_of(result)
        for name, each in (series or {"": result}).items():
            with about_series(name) if series else nullcontext():
                table = each.turning_points(reference, level=level)
            rows += (table.assign(series=name) if series else table).to_dict("records")
            if not json:
                summary = summarise_turning_points(table, each.y.index, level)
                if series:
                    # The notes are the same for all, and so come once, at the end.
                    notes = summary.notes if name == next(reversed(series)) else []
                    summary = replace(summary, title=f"{summary.title} of {name}", notes=notes)
                print(f"\n{summary}")
        return {"turning_points": rows}
