"""MCMC that runs in rounds."""
