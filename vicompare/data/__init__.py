"""A user's files as Stan data, or as draws."""
