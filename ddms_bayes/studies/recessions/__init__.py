"""Recession probabilities in real time: each period uses only what was known then."""
