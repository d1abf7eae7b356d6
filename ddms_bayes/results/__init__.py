"""Summaries, probabilities, forecasts and saving."""
