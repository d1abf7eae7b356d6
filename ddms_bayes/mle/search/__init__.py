"""Finding the maximum: local searches from many starts.

A local search runs from a `Start` to an *end*, and an `Attempt` is its record.

There are two ways in. `maximise` is the whole search, by the `thorough` or the `paper` strategy,
and `tau_search` extends it over τ. `refit` is the quick one, from estimates that are already known.
Both `standardise` the user's model into a `space`, climb there by `local_search`, and translate
the ends back in `outcome`.
"""
