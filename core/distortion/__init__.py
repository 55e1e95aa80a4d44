"""The distortion of an uneven magnet: its field as a polynomial, finding it from two scans, and undoing it."""
