"""Measures asapd alone and beside its peers, and writes docs/reports/performance.md.

Each benchmark answers one question of that page. All of them need two idle cores for about 20
minutes.
"""
