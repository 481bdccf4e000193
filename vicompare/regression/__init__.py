"""Baselines of posterior summaries, and the check of a refit against one."""
