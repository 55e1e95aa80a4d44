"""The convex problem and its solver: dictionary, high-pass split, shrinkage and FISTA."""
