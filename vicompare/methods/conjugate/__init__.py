"""`cavi` and `svi`, and the two models whose variational updates have closed forms."""
