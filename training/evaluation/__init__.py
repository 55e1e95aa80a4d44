"""Measuring reconstruction methods, on simulated scans and on real ones."""
