"""A web page that shows a daemon's events and clients."""
