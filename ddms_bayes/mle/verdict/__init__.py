"""Whether duration matters: whether it adds anything to the best account without it.

A chain with durations can imitate things that have nothing to do with them. A brief state with a
large variance is a fat tail, a variance that changes with age is a GARCH factor, and a stay
probability that rises is two regimes merged into one. Any cycle or season looks like regimes that
end on time. So `accounts` fits those first, with the seasons and AR terms that `patterns` proposes.

`full` then gives a fit's whole verdict, and `screen` a quick one for summaries. `result` has what
users get, from here or from a posterior, and `wording` its sentences.
"""
