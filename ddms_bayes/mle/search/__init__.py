"""Finding the maximum: local searches from many starts, by either strategy."""
