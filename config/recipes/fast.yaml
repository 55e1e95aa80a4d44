# Makes the `fast` model and the `fast` dictionary. Its guide is half as wide as the default's.
version: 1
architecture:
  net: energy
  shrinkage: aligned
  width: 16
  levels: 3
  beta: 4
  adaptive_beta: true
  balanced_steps: true
  ridge: 0.002
  slab_ridge: 0.02
  coarse_share: 1
  iterations: 5
  iterations_for_many: 10
  left_behind: 2.5
  gap_rounds: 12
  weighs_columns: true
  fits_decay: true
tune: {fast: blob-16}
smooth_tuning: true
validate_every: 1000

templates:
  common:
    simulation: {size: 64, noise_variance: [0.05, 0.7], varied: true, matrix_shares: [0, 1, 0]}
    loss: tissue
    half_precision: true
    without: [left_behind, gap_rounds, weighs_columns]

stages:
  # The guide alone learns to denoise, which needs no solver.
  - like: common
    guide_only: true
    steps: 10000
    simulation: {depths: {1: 0.6, 2: 0.02, 4: 0.03, 8: 0.35}}
    ssim_weights: [4, 1]
    muon_rate: 0.006
    network_rate: 0.001
    decay: 0.9
  # Everything learns through the solver, with the few iterations that make it fast.
  - like: common
    steps: 3000
    simulation: {depths: {1: 0.75, 2: 0.02, 4: 0.03, 8: 0.2}}
    ssim_weights: [5, 1.5]
    sparsity_weight: 0.03
    dictionaries: {fast: 30, three-scale-24: 1, k16-9: 1, k16-11-fine: 1, k32-11: 1}
    iterations: [4, 7]
    tracked: 7
    muon_rate: 0.0008
    network_rate: 0.00015
    scalar_rate: 0.01
    filter_rate: 0.006
    decay: 0.7
