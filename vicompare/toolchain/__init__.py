"""Find or set up Stan, and compile programs into the cache."""
