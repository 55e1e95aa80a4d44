# SRDenseNet, for comparison: the paper's size, with the data and loss of `guided`.
# On a CPU, lower architecture.width and give --minutes.
version: 1
architecture: {net: srdensenet, width: 16}
validate_every: 2000
stages:
  - steps: 40000
    batch: 4
    simulation: {size: 56, noise_variance: [0.05, 0.7], varied: true, matrix_shares: [0.08, 0.92, 0]}
    loss: balanced
    muon_rate: 0.008
    network_rate: 0.001
    scalar_rate: 0.01
    decay: 0.9
