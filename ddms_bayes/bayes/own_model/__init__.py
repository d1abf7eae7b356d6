"""Sampling a user's own PyMC model, and what comes after.

- `sample` hands the samplers a `density` in which the labellings, from `mirrors`, are folded.
- `variable` evaluates an observed variable at each draw. `switching` and `ddms` are its two kinds.
- `matching` matches the regimes' labels across the draws.
- `result` is `Regimes`. Each of its series is an ordinary result, in `one_series`.
- `forecast` says which data the periods ahead need, and draws them. `summary` has the words.
- `by_draw` has the functions that return a value for every draw.
"""
