"""The chain: acquisitions → sorted k-space → CDL-Λ gadget → images."""
