"""The two models whose variational updates have closed forms, for `cavi` and `svi`."""
