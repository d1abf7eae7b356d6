"""GARCH-type models to compare with."""
