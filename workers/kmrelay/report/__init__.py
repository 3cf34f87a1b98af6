"""A study's result, as a page, figures, tables and DataFrames. Private."""
