"""The posterior: sampling, diagnostics, comparison, and `Posterior`."""
