"""The maps from a row's cells to the columns that are fitted."""
