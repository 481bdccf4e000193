"""One experiment on many data sets: from files, or simulated with their true values."""
