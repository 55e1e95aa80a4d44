"""The learned methods that CDL-Λ is compared with, for one coil."""
