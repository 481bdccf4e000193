"""Plans an experiment's fits, runs them on a pool of cores or a cluster, and caches them."""
