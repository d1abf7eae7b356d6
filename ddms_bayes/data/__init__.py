"""File readers, the checks on a series and its covariates, and the time axis.

``readers/`` turns a file into a series. ``series`` and ``covariates`` check what users pass from
Python, and ``observations`` holds the result. Questions about dates go to ``axis``, which
``matching``, ``bounds`` and ``calendar`` build on.
"""
