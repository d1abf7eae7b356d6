"""The samplers. The posterior often has several modes, so sampling has three stages.

1. `tempering` carries particles from the priors to the posterior, to find the modes.
2. `nuts` runs chains that start in different modes, and explores each.
3. `mode_jumping` lets each draw move to another mode, which gives the modes their true weights.
   Its proposals also give the marginal likelihood.

The other files hold the algorithms that these are built from.
"""
