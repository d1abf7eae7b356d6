"""The likelihood as a PyMC distribution, and the models built on it.

- `variable` is the series as a random variable, and `draws` simulates it.
- `distribution` gives that variable to users, with its parameters by name.
- `models` builds a whole ``pm.Model`` around it, for `DDMS.to_pymc`.
- `wrapped` hands PyMC a density that is already built, for our own fits and samples.
"""
