"""Repeats the experiments of the ASAP paper, and writes docs/reports/experiments.md.

All of them take about five minutes, and want two idle cores.
"""
