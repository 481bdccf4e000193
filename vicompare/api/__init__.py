"""What the commands and the public Python names both call."""
