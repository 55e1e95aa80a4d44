"""The inference path tuned for CPUs."""
