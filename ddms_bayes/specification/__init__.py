"""Links, emissions, parameters and priors: each formula once, as a PyTensor expression."""
