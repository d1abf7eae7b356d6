"""From a chain of states and its tables to likelihoods and state probabilities.

The tables are logarithms. ``log_initial``, (states,), is the first period's distribution.
``log_emit``, (n, states), has a row of zeros for a period that gives no term. Row t of
``log_edge``, (n, edges), is for the move into period t; one row stands for every period.
"""
