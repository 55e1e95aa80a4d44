# A small dictionary and few iterations, for a quick look.
version: 1
dictionary: fast
iterations: 5
