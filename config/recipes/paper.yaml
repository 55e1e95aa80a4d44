# Makes the `paper` model: the recipe `v3`, cut down to patches and steps that one CPU core can do.
version: 1
architecture: {net: v3, shrinkage: separate, width: 32, levels: 2, beta: 2}
validate_every: 700
validation_images: 1
stages:
  - steps: 1400
    simulation: {size: 48, noise_variance: [0.03, 0.4]}
    dictionaries: {k16-9: 6, k16-11: 6, k16-9-fine: 1, k16-11-fine: 1, k32-9: 2, k32-11: 2, k64-9: 1, k64-11: 2}
    iterations: [64, 64]
    tracked: 28
    network_rate: 0.001
    muon_rate: 0.004
    scalar_rate: 0.01
