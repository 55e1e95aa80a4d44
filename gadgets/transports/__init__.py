"""Ways for raw data to reach the chain, and for images to leave it."""
