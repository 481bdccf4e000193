"""YAML to a validated, frozen Experiment; data files to Stan data."""
