# Makes the `guided` model. Of the two dictionaries that it tunes, `default` is shipped as `guided`.
version: 1
architecture:
  net: guided
  shrinkage: aligned
  width: 32
  levels: 3
  beta: 3
  adaptive_beta: true
  balanced_steps: true
  ridge: 0.004
tune: {default: three-scale-24, fast: three-scale-16}
validate_every: 1000
stages:
  - guide_only: true
    steps: 12000
    batch: 6
    simulation: {size: 80, noise_variance: [0.05, 0.7], varied: true}
    loss: balanced
    muon_rate: 0.008
    network_rate: 0.001
    decay: 0.9
  - steps: 3600
    batch: 4
    simulation: {size: 56, noise_variance: [0.05, 0.7], varied: true, matrix_shares: [0.08, 0.92, 0]}
    loss: balanced
    dictionaries:
      {default: 30, fast: 6, three-scale-24: 1, two-scale-24: 2, two-scale-48: 0.5, k16-9: 1, k16-11: 1, k16-9-fine: 1,
       k16-11-fine: 1, k32-9: 1, k32-11: 1, k64-9: 0.5, k64-11: 0.5}
    iterations: [10, 24]
    tracked: 24
    muon_rate: 0.0005
    network_rate: 0.0001
    scalar_rate: 0.008
    filter_rate: 0.002
    decay: 0.9
