"""Scores algorithms under each way of choosing events, and writes docs/reports/accuracy.md.

It runs on a simulated clock, so the machine and its load do not change the figures.
"""
