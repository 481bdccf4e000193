"""The matplotlib figures. Each function takes plain data and returns a figure."""
