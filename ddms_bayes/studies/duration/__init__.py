"""Simulations that check the verdict on duration, and the estimate of τ."""
