"""Finding the table in a grid, with its columns, instruments and times."""
