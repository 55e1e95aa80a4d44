# Fine-tunes an energy model on a site's own 2D or 3D images. `train --model default` takes it unless given another.
version: 1
architecture:
  {net: energy, shrinkage: aligned, width: 32, levels: 3, adaptive_beta: true, balanced_steps: true, ridge: 0.002}
stages:
  - steps: 1500
    batch: 1
    simulation:
      size: 56
      noise_variance: [0.05, 0.7]
      varied: true
      matrix_shares: [0.04, 0.96, 0]
      depths: {1: 0.55, 2: 0.02, 4: 0.03, 8: 0.4}
      decay: 0.2
      lines: 0.15
    loss: tissue
    dictionaries: {default: 16, fast: 2, two-scale-24: 1, k16-9: 1, k32-11: 1}
    iterations: [7, 16]
    tracked: 16
    half_precision: true
    muon_rate: 0.0003
    network_rate: 0.00005
    scalar_rate: 0.002
    decay: 0.9
