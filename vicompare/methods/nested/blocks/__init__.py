"""The route for locals that fall into small independent blocks. It begins in `route`."""
