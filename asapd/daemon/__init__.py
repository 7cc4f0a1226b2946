"""The process: its loop, its control socket and requests, reloading, and word to systemd."""
