"""The stages that find the magnet's field for a scan, and move its images back by it."""
