"""From acquisitions in any console dialect to sorted k-space."""
