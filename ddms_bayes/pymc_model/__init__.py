"""The likelihood as a PyMC distribution, and the models built on it.

- `distribution` is `DDMSDistribution`, and `variable` is its random variable and its density.
- `switching` is `RegimeSwitching`, around any distributions. `switching_variable` is its random
  variable and its density, `switching_chain` its chain, and `stay` makes its tables of staying.
  `components` lays out its distributions, with `ages` for functions of age. `densities` evaluates
  them, with `families` for what differs among them, `fillers` for gaps and `known` for labels.
- `observed` reads the data of both, `draws` simulates both, and `arguments` finds what is known of
  their arguments before sampling. `switching_checks` refuses mistakes.
- `unconstrained` makes a user's model a function of a point, and `graphs` one of a draw.
  `multistart` maximises it, by a `climb` from each of the `prior_draws`; `impossible` says why not.
- `models` builds a whole ``pm.Model`` around `variable`, for `DDMS.to_pymc`.
- `wrapped` hands PyMC a density that is already built, for our own fits and samples.
"""
