"""An experiment to its results: read, check, plan, fit, judge."""
