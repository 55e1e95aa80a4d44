# Another network, which works slice by slice, and its Λ follows the noise.
version: 1
model: guided
dictionary: guided
