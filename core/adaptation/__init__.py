"""Tuning a dictionary on the scan itself, with no reference image."""
