"""The groups of options that ``ddms backtest`` shares with ``ddms study empirical``."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature
from typing import TYPE_CHECKING, Annotated, Literal

from typer import BadParameter, Option

import ddms_bayes as dd
from ddms_bayes.cli.option_groups import given_options
from ddms_bayes.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SpanOptions:
    """Which observations to forecast."""

    start: Annotated[
        str | None,
        Option(help="The first period to forecast: a date, a row number, or -N for the last N."),
    ] = None
    end: Annotated[str | None, Option(help="The last period to forecast.")] = None

    def bounds(self, y: "pd.Series") -> tuple[int | str | None, int | str | None]:
        """Return ``start`` and ``end`` as the library takes them."""
        from ddms_bayes.data.axis import TimeAxis

        has_dates = TimeAxis(y.index).dated
        return _parse_bound(self.start, has_dates), _parse_bound(self.end, has_dates)


def _parse_bound(text: str | None, has_dates: bool) -> int | str | None:
    """Return a row number as an integer. Among dates 2018 is a year, so it stays as text."""
    row_number = r"-\d+" if has_dates else r"-?\d+"
    if text is not None and re.fullmatch(row_number, text):
        return int(text)
    return text


@dataclass(frozen=True)
class ProxyOptions:
    """Where the measures of variance that score the forecasts come from."""

    intraday: Annotated[
        str | None,
        Option(metavar="FILE", help="Intraday prices, whose realized variance scores the models."),
    ] = None
    session: Annotated[
        str | None, Option(help="The trading hours, for --intraday.  [default: 09:30-16:00]")
    ] = None
    stamp: Annotated[
        Literal["auto", "start", "end"],
        Option(help="Whether an intraday row's time is the start or the end of its interval."),
    ] = "auto"
    proxy: Annotated[
        str | None,
        Option(metavar="FILE", help="Daily variances of your own, to score the models against."),
    ] = None
    ohlc: Annotated[
        str | None,
        Option(metavar="FILE", help="Daily open, high, low and close, to score by their range."),
    ] = None
    measure: Annotated[
        str | None, Option(help="Score against this realized measure alone, such as BV.")
    ] = None
    proxy_option: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="How to read the bars or variances, as in units=percent."),
    ] = None

    def read_measures(self, timezone: str | None) -> "pd.DataFrame | None":
        """Return daily measures of variance, a column for each, or None if no file was given."""
        from ddms_bayes.support.options import check_choice

        sources = [name for name in given_options(self) if name in ("intraday", "proxy", "ohlc")]
        if len(sources) > 1:
            raise BadParameter(f"give --{sources[0]} or --{sources[1]}, not both.")

        if self.intraday is not None:
            bars = self._read_file(dd.read_intraday, self.intraday, timezone)
            if self.session is None:
                measures = dd.realized_measures(bars, stamp=self.stamp)
            else:
                opening, _, closing = self.session.partition("-")
                measures = dd.realized_measures(bars, stamp=self.stamp, session=(opening, closing))
        elif self.proxy is not None:
            measures = self._read_file(dd.read_measures, self.proxy, timezone)
        elif self.ohlc is not None:
            bars = self._read_file(dd.read_ohlc, self.ohlc, timezone)
            measures = dd.range_variance(bars).to_frame()
        elif self == ProxyOptions():
            return None
        else:
            raise BadParameter("options for the measures need --intraday, --proxy or --ohlc.")

        if self.measure is not None:
            check_choice("--measure", self.measure, list(measures))
            measures = measures[[self.measure]]
        return measures

    def _read_file(
        self, reader: Callable[..., "pd.DataFrame"], file: str, timezone: str | None
    ) -> "pd.DataFrame":
        """Call a reader with the settings of --proxy-option, which may override the time zone."""
        from ddms_bayes.support.options import check_choice, check_keys

        options: dict[str, str | bool | None] = {"timezone": timezone}
        for text in self.proxy_option or []:
            key, _, value = text.partition("=")
            options[key.replace("-", "_")] = value
            if key == "dayfirst":
                check_choice("dayfirst", value.lower(), ("true", "false"))
                options[key] = value.lower() == "true"
        # A reader's first parameter is the file.
        check_keys("--proxy-option", options, list(signature(reader).parameters)[1:])

        try:
            return reader(file, **options)
        except DataError as error:
            # A flag that the reader suggests would apply to the file of returns.
            advice = "Any option for this file is given as --proxy-option KEY=VALUE."
            raise DataError(f"{error} {advice}") from None
