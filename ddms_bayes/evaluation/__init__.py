"""Backtests, rival models, realized measures, losses and forecast tests."""
