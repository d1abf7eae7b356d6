"""The likelihood as a PyMC distribution, and the models built on it.

- `distribution` is `DDMSDistribution`, and `variable` is its random variable and its density.
- `switching` is `RegimeSwitching`, around any distributions. `switching_variable` is its random
  variable and its density, `switching_chain` its chain, and `stay` makes its tables of staying.
- `draws` simulates both, and `arguments` finds what is known of their arguments before sampling.
- `multistart` maximises a user's model from many starts.
- `models` builds a whole ``pm.Model`` around `variable`, for `DDMS.to_pymc`.
- `wrapped` hands PyMC a density that is already built, for our own fits and samples.
"""
