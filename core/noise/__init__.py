"""The noise model, its estimation, and the self-check."""
