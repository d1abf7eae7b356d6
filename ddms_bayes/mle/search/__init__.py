"""Finding the maximum: local searches from many starts, by either strategy.

A local search runs from a `Start` to an *end*, and an `Attempt` is its record.

Begin at `maximise`. The modules, from the outside in:

- `standardise` restates the user's model for the search, and `outcome` translates the result back.
- `thorough` and `paper` are the two strategies. Both draw their starts from the `screen`.
- `local_search` runs and records the thorough strategy's searches, with the optimiser in `bfgs`
  and `bfgs_step`. `find_map` finishes the best of them.
- `paper_box` runs each of the paper's searches by ``pm.find_MAP``, on the `paper_space`.
- `space` has the coordinates and the likelihood, and `spikes` tells which maxima are false.
"""
