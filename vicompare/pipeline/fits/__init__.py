"""Running the planned fits, and what is done to each before it is judged."""
