# The paper's method: a V3 network, with real and imaginary parts shrunk apart.
version: 1
model: paper
dictionary: k64-11
iterations: 64
