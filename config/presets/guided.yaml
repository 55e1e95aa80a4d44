# The default of release 0.2.0. It works slice by slice, and its Λ follows the noise.
version: 1
model: guided
dictionary: guided
