"""Figures. They read results, and compute nothing about the model."""
