"""Images in, a file of any format out."""
