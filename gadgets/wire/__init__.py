"""MRD messages as bytes."""
