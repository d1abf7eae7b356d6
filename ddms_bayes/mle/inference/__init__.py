"""How sure an estimate is: standard errors, profile likelihoods and tests."""
