"""Measures asapd alone and beside its peers, and writes docs/reports/performance.md.

It wants two idle cores. It lasts about half an hour, of which `memory` takes ten minutes.
"""
