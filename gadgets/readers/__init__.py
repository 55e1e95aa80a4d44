"""A file of any format in, raw data out."""
