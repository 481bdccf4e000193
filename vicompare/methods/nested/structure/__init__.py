"""Which parameters depend on which, and so how they could be split into globals and locals."""
