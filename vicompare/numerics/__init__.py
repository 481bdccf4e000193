"""Optimisers, Gaussians and importance weights: arrays in, arrays out, and no Stan."""
