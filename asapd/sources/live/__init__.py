"""A device that runs on its own clock, and may come and go."""
