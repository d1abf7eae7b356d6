"""Samplers for any posterior with several modes. `protocol` says what they need of its density.

`stages` runs the three of them:

1. `tempering` carries particles from the priors to the posterior, to find the modes.
2. `nuts` runs chains that start in different modes, and explores each.
3. `mode_jumping` lets each draw move to another mode, which gives the modes their true weights.
   Its proposals also give the marginal likelihood.

They are built from the other files. `mode_search` tells the modes apart, and chooses where the
chains start. `differential_evolution` moves particles. `proposal` fits a mixture to them, and
`importance` has the arithmetic of its weights.
"""
