"""Comparing posteriors, and mixing them."""
