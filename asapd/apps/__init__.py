"""Ordinary clients of a daemon. They import no source, lane or daemon."""
