# The last step of the `default` model, with `--model` set to what the recipe `default` made. It tunes the head alone,
# on scans with decay and lines of interference, so that Λ repeats better between two measurements.
version: 1
seed: 8
architecture: {net: energy, shrinkage: aligned}
stages:
  - steps: 300
    simulation:
      size: 56
      noise_variance: [0.05, 0.7]
      varied: true
      matrix_shares: [0, 1, 0]
      depths: {1: 0.7, 8: 0.3}
      decay: 0.25
      lines: 0.15
      twins: true
    loss: tissue
    ssim_weights: [5, 0.3]
    sparsity_weight: 0.04
    twin_weight: 1.2
    dictionaries: {default: 20, k16-9-fine: 1.5, k16-11-fine: 2.5, k32-9: 1.5, k64-9: 2, k64-11: 1}
    iterations: [6, 7]
    tracked: 7
    network_rate: 0
    scalar_rate: 0.003
    decay: 1
