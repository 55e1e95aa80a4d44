"""Settings, presets, and the shipped dictionaries and models."""
