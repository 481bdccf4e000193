"""The public Python names, and nothing else."""
