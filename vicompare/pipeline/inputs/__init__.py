"""Reading an experiment's program and data, and checking the config against them."""
