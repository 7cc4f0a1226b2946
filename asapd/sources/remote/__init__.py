"""Devices that are another program, on this machine or another."""
