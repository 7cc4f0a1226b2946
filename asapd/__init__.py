"""The asapd daemon. Its command line is public; its modules are not, except `asapd.plugins`."""
