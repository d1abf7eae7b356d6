"""The likelihood as a PyMC distribution, and the models built on it.

- `variable` is the series as a random variable, and `draws` simulates it.
- `distribution` gives that variable to users, with its parameters by name.
- `series_density` is its log-likelihood.
- `switching` is `RegimeSwitching`, around any distributions. It has its own `switching_variable`,
  `switching_density`, `switching_chain` and `switching_checks`, and `stay` makes its tables.
- `arguments` finds what can be known of either's arguments before any sampling.
- `multistart` maximises a user's model from many starts.
- `models` builds a whole ``pm.Model`` around `variable`, for `DDMS.to_pymc`.
- `wrapped` hands PyMC a density that is already built, for our own fits and samples.
"""
