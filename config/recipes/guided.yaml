# The `guided` architecture on the shipped dictionaries, in about 20 minutes of one CPU core.
# With `--model guided`, only the second stage runs: that fine-tunes on a site's own images.
version: 1
architecture:
  {net: guided, shrinkage: aligned, width: 32, levels: 3, adaptive_beta: true, balanced_steps: true, ridge: 0.004}
stages:
  - guide_only: true
    steps: 3000
    batch: 6
    simulation: {size: 80, noise_variance: [0.05, 0.7], varied: true}
    loss: balanced
    muon_rate: 0.008
    network_rate: 0.001
    decay: 0.9
  - steps: 800
    batch: 4
    simulation: {size: 56, noise_variance: [0.05, 0.7], varied: true, matrix_shares: [0.08, 0.92, 0]}
    loss: balanced
    dictionaries: {guided: 12, default: 2, two-scale-24: 1, k16-9: 1, k16-11: 1, k32-9: 1, k32-11: 1, k64-11: 0.5}
    iterations: [10, 24]
    tracked: 24
    muon_rate: 0.0005
    network_rate: 0.0001
    scalar_rate: 0.004
    decay: 0.9
