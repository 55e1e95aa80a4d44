# The paper's V1, tied to one dictionary: 48 epochs of 4875 whole images. It needs a GPU.
version: 1
architecture: {net: v1, shrinkage: separate, filters: 32, width: 64, levels: 4, beta: 0.25}
validate_every: 4875
stages:
  - steps: 234000
    simulation: {size: 320, noise_variance: [0.2, 0.3]}
    dictionaries: {k32-11: 1}
    iterations: [64, 64]
    tracked: 28
    network_rate: 0.0001
    scalar_rate: 0.01
    decay: 0
