"""From a chain of states and its tables to likelihoods and state probabilities.

The filter takes three tables of logarithms, for a series of n periods:

- ``log_initial``, (states,), is the distribution of the first period's state.
- ``log_emit``, (n, states), is the density of each observation in each state. A period that gives
  no term has a row of zeros.
- ``log_edge``, (n, edges), is the probability of each of the chain's edges. Row t is for the move
  into period t. A table of one row stands for every period.

There are three versions of it. `scan` is the definition, `scaled` is the fast kernel, and
`log_space` is exact at any parameters.

The kernel is reached in two ways: from a model's parameters by `likelihood`, which calls `fused`,
and from tables by `gradient`. PyTensor graphs get either through the one Op, in `op`.
"""
