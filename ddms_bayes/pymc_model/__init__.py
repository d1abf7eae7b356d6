"""The likelihood as a PyMC distribution, and the models built on it."""
