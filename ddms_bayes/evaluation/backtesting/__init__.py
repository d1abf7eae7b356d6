"""Forecasting out of sample, as a window moves through a series. Begin with ``run.py``."""
