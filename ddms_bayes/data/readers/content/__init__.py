"""What a table's numbers are: prices, returns or bars, and in which units."""
