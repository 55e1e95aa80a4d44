"""Data sets, simulation, dictionary learning and the trainer."""
