"""File readers, the checks on a series and its covariates, and the time axis.

``readers/`` turns a file into a series. ``series`` and ``covariates`` check what users pass from
Python, and ``observations`` holds the result as `Data`, whose ``origin`` says how it was made: read
from a file, or made by ``composite`` or ``lags``. ``update`` takes in later observations, which
``joining`` places, and ``future`` finds the covariates of a forecast. Questions about dates go to
``axis``, which ``matching``, ``marks`` and ``calendar`` build on.
"""
