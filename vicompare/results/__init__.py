"""The records of what a run found, and their files. It holds no opinions."""
