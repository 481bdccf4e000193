"""Each format of table as a Grid, and a Grid's cells as numbers and codes."""
