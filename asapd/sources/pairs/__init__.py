"""Two cameras on one clock. Each stays an ordinary source."""
