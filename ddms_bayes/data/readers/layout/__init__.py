"""Finding the table in a grid, with its columns, instruments and times.

``table.find_table`` separates the data from the rest. ``row_shape`` tells it which rows are data,
``header`` names the ``columns``, and ``surroundings`` deals with prose, headings and footers.
Then ``tickers`` keeps one instrument, and ``timeline`` reads when each row is, from the columns
that ``date_columns`` and ``clock_columns`` find.
"""
