"""Daily measures of variance, from bars."""
