"""A batch's way from the source into each client's ring. No socket, and time is handed in."""
