"""A whole run, from an experiment to its results folder. The commands and `api` call these."""
