"""Forecasting out of sample, as a window moves through a series.

`backtest`, in ``run.py``, goes through the other files in this order:

1. ``lineup.py`` turns the ``models`` argument into forecasters by name.
2. ``schedule.py`` says which observations are forecast, and from which windows.
3. ``windows.py`` has one model estimate on one window, or forecast from it.
4. ``checkpoint.py`` opens the journal that keeps finished work.
5. ``tasks.py`` divides the days into tasks, and runs them in parallel.
6. ``tables.py`` holds the forecasts, and ``result.py`` adds their scores and figures.
"""
