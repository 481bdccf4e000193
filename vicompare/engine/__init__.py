"""Calling a program: through cmdstanpy, or its log density in this process."""
