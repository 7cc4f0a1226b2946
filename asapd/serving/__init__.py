"""The serving loop, the control socket, and a lane for each client."""
