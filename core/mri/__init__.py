"""Fourier transforms, masks, coils, measurement operators and phase."""
