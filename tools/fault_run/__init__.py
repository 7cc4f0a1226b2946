"""Kills, freezes and resumes clients and the daemon at random, while every event is checked.

    python -m tools.fault_run --faults 10000

The seed fixes which faults come, in what order, and the pauses between them. The scheduler decides
which instruction each one lands on.
"""
