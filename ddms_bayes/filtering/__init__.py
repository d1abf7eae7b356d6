"""From tables of log-emissions and stay/leave probabilities to likelihoods and probabilities.

The tables are ``log_emit``, of shape (n, 2τ), with state (s, d) in column ``s * τ + d - 1`` and a
row of zeros for an unobserved period; and ``log_stay`` and ``log_leave``, of shape (2, τ).
"""
