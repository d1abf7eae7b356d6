"""Whether duration matters: whether it adds anything to the best account without it.

A chain with durations can imitate things that have nothing to do with them. A brief state with a
large variance is a fat tail, a variance that changes with age is a GARCH factor, and a stay
probability that rises is two regimes merged into one. So `accounts` fits those first.

`full` then gives a fit's whole verdict, and `screen` a quick one for summaries. `result` has what
users get, from here or from a posterior.
"""
