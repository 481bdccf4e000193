"""Verdicts, their reasons, and the recommendation."""
