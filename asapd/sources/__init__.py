"""Cameras, recordings and the synthetic scene: all give timed batches of the one event type."""
