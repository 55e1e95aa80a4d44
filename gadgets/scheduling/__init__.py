"""Threads, memory and ordering. Nothing here knows what the work is."""
