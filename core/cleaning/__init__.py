"""Interference and scanner faults, one to a file."""
