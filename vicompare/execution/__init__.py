"""Running tasks here or on Dask, isolated and cached. It holds no statistics."""
