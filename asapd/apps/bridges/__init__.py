"""Clients of the daemon that pass its output on to other middleware."""
