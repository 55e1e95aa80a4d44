# Makes the `default` model and dictionary. `small` is tuned beside it, so that the net also learns few filters.
version: 1
architecture:
  net: energy
  shrinkage: aligned
  width: 32
  levels: 3
  beta: 6
  adaptive_beta: true
  balanced_steps: true
  ridge: 0.002
  slab_ridge: 0.008
  slab_beta: 0.6
  coarse_share: 0.85
  head_start: 2
  iterations: 6
  iterations_for_many: 8
  left_behind: 2.5
  gap_rounds: 24
  weighs_columns: true
  fits_decay: true
tune: {default: blob-48, small: blob-16}
smooth_tuning: true
validate_every: 1000

templates:
  common:
    batch: 2
    simulation: {noise_variance: [0.05, 0.7], varied: true}
    half_precision: true
    without: [left_behind, gap_rounds, weighs_columns, head_start]  # the guide gains nothing by training with these

  # What is trained. The guide alone is a denoiser, whose steps are cheap because they need no solver.
  guide:
    like: common
    guide_only: true
    simulation: {size: 72}
    muon_rate: 0.001
    network_rate: 0.00015
    decay: 0.9
  # Everything, through the solver: the guide, the head, β and the tuned filters.
  everything:
    like: common
    simulation: {size: 56}
    muon_rate: 0.0004
    network_rate: 0.00007
    decay: 1
  # The head alone, which sets how sparse the codes are, while the guide and the filters rest.
  head: {like: everything, muon_rate: 0, network_rate: 0, filter_rate: 0, scalar_rate: 0.003}

  # Which solver it is trained through. Other dictionaries are drawn too, so that the net serves any.
  full-grid:
    without: [left_behind, gap_rounds, weighs_columns, head_start, coarse_share, slab_ridge]
    instead: {slab_beta: 1}
    iterations: [13, 20]
    tracked: 20
    simulation: {matrix_shares: [0.04, 0.96, 0], depths: {1: 0.6, 2: 0.02, 4: 0.03, 8: 0.35}}
    loss: balanced
    ssim_weights: [5, 1.5]
    sparsity_weight: 0.02
    dictionaries:
      {default: 32, small: 6, three-scale-24: 0.5, two-scale-24: 1, two-scale-48: 0.5, k16-9: 0.7, k16-11: 0.5,
       k16-9-fine: 0.7, k16-11-fine: 0.7, k32-9: 1, k32-11: 1, k64-9: 0.4, k64-11: 0.4}
  # Wide filters on the coarse lattice, with fewer iterations and the loss that looks at tissue.
  lattice:
    instead: {slab_ridge: 0.02, slab_beta: 1}
    iterations: [7, 12]
    tracked: 12
    simulation: {matrix_shares: [0, 1, 0], depths: {1: 0.58, 2: 0.01, 4: 0.03, 8: 0.38}}
    loss: tissue
    ssim_weights: [5, 1]
    sparsity_weight: 0.03
    dictionaries:
      {default: 40, small: 1, three-scale-24: 0.5, two-scale-24: 0.7, two-scale-48: 0.5, k16-9: 0.7, k16-11: 0.3,
       k16-9-fine: 1, k16-11-fine: 1.5, k32-9: 1, k32-11: 1, k64-9: 0.3, k64-11: 0.3}
  # The solver of a reconstruction: the architecture's own ridge and β for slabs, and about 8 iterations.
  as-used: {like: lattice, instead: {}, iterations: [8, 9], tracked: 9, ssim_weights: [5, 0.3]}

stages:
  # 1. Learn to denoise, on small patches and then on larger ones.
  - like: guide
    steps: 20000
    simulation: {size: 56, matrix_shares: [0.1, 0.88, 0.02], depths: {1: 0.33, 2: 0.03, 4: 0.06, 8: 0.58}}
    loss: balanced
    muon_rate: 0.006
    network_rate: 0.001
  - like: guide
    steps: 9000
    simulation: {matrix_shares: [0.05, 0.95, 0], depths: {1: 0.42, 2: 0.02, 4: 0.04, 8: 0.52}}
    loss: balanced
    muon_rate: 0.002
    network_rate: 0.0003
    decay: 0.95

  # 2. Learn Λ and the filters, at steady rates and then at falling ones. Then make the codes sparser.
  - like: [everything, full-grid]
    steps: 3000
    batch: 1
    muon_rate: 0.0006
    network_rate: 0.0001
    scalar_rate: 0.008
    filter_rate: 0.005
    decay: 0.1
  - {like: [everything, full-grid], steps: 1900, scalar_rate: 0.005, filter_rate: 0.003}
  - {like: [head, full-grid], steps: 100, sparsity_weight: 0.12}

  # 3. Favour tissue over air, and move to the coarse lattice. Then fit the head to more of the other dictionaries.
  - like: guide
    steps: 6500
    simulation: {matrix_shares: [0.03, 0.97, 0], depths: {1: 0.45, 2: 0.02, 4: 0.03, 8: 0.5}}
    loss: tissue
    ssim_weights: [3, 1]
  - like: [everything, lattice]
    steps: 1500
    batch: 1
    without: [left_behind, gap_rounds, weighs_columns, head_start, slab_ridge]
    instead: {slab_beta: 1}
    ssim_weights: [4, 1]
    scalar_rate: 0.006
    filter_rate: 0.005
    decay: 0
  - {like: [everything, lattice], steps: 2500, scalar_rate: 0.005, filter_rate: 0.004, decay: 0.85}
  - like: [head, lattice]
    steps: 300
    batch: 1
    simulation: {depths: {1: 0.7, 8: 0.3}}
    iterations: [7, 14]
    tracked: 14
    sparsity_weight: 0.012
    dictionaries:
      {default: 14, three-scale-24: 0.5, two-scale-48: 0.5, k16-9: 0.5, k16-9-fine: 2, k16-11-fine: 3, k32-9: 1.5,
       k32-11: 1, k64-9: 1, k64-11: 0.5}

  # 4. Favour volumes: more slabs, whose smaller SSIM weight leaves less noise.
  - like: guide
    steps: 14000
    simulation: {matrix_shares: [0.02, 0.98, 0], depths: {1: 0.3, 2: 0.02, 4: 0.03, 8: 0.65}}
    loss: tissue
    ssim_weights: [3, 0.5]
  - like: [everything, lattice]
    steps: 4300
    simulation: {depths: {1: 0.5, 2: 0.01, 4: 0.02, 8: 0.47}}
    iterations: [7, 11]
    tracked: 11
    ssim_weights: [5, 0.5]
    sparsity_weight: 0.012
    dictionaries:
      {default: 40, three-scale-24: 0.3, two-scale-24: 0.4, two-scale-48: 0.3, k16-9: 0.6, k16-9-fine: 1.3,
       k16-11-fine: 2, k32-9: 1.3, k32-11: 0.8, k64-9: 0.8, k64-11: 0.3}
    scalar_rate: 0.004
    filter_rate: 0.004
    decay: 0.9

  # 5. Settle at low rates on the solver as it is used. Then set the final sparsity.
  - like: [everything, as-used]
    steps: 1000
    simulation: {depths: {1: 0.45, 8: 0.55}}
    sparsity_weight: 0.006
    dictionaries: {default: 30, k16-9: 0.5, k16-9-fine: 1.5, k16-11-fine: 2.5, k32-9: 1.5, k32-11: 0.7, k64-9: 1}
    muon_rate: 0.00008
    network_rate: 0.000015
    scalar_rate: 0.0015
    filter_rate: 0.001
  - like: [head, as-used]
    steps: 120
    simulation: {depths: {1: 0.6, 8: 0.4}}
    sparsity_weight: 0.04
    dictionaries: {default: 20, k16-9-fine: 1.5, k16-11-fine: 2.5, k32-9: 1.5, k64-9: 2, k64-11: 1}
    scalar_rate: 0.0015
