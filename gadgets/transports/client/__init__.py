"""`send`: a scan to an MRD server, and its images to a file."""
