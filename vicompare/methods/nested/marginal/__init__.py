"""Exploring the globals, once a route gives their marginal density."""
