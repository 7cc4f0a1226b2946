"""Measures asapd alone and beside its peers, and writes docs/performance.md.

It wants two idle cores. Without `memory`, which alone takes ten minutes, it lasts about as long.
"""
