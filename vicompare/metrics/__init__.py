"""Pure functions on arrays. Draws are laid out as chain, draw, variable."""
