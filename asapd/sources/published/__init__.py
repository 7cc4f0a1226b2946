"""The streams that clients publish."""
