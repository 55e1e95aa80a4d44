# The paper's grid of 96 dictionaries, each from 360 images. For `learn-dictionary`.
version: 1
common: {patches: 360, patch_size: 304}
grid:
  filters: [16, 32, 64, 128]
  kernel: [9, 11]
  beta: [0.1, 0.25, 0.5]
  sparsity: [0.1, 0.5, 2, 4]
