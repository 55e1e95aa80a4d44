"""`watch`: each raw file that appears in a folder, once."""
