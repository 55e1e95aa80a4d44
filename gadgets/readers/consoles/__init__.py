"""The files of particular consoles, with what they state about the scan."""
