"""A program's sources; finding or setting up Stan; compiling into the cache."""
