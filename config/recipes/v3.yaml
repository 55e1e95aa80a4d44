# The paper's V3 and its training: 48 epochs of 4875 whole images. It needs a GPU.
version: 1
architecture: {net: v3, shrinkage: separate, width: 32, levels: 2, beta: 0.25}
validate_every: 4875
stages:
  - steps: 234000
    simulation: {size: 320, noise_variance: [0.2, 0.3]}
    dictionaries: {k16-9: 1, k16-11: 1, k16-9-fine: 1, k16-11-fine: 1, k32-9: 2, k32-11: 2, k64-9: 2, k64-11: 2}
    iterations: [64, 64]
    tracked: 28
    network_rate: 0.0001
    scalar_rate: 0.01
    decay: 0
