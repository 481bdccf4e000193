"""The route for locals that do not fall into blocks. It begins in `route`."""
