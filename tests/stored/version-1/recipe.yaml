version: 1
architecture: {net: guided, width: 2, levels: 2, adaptive_beta: true, balanced_steps: true, ridge: 0.01}
tune: {dictionary: k16-9}
validation_images: 1
stages:
  - {steps: 4, simulation: {size: 24}, dictionaries: {dictionary: 1}, iterations: [3, 3], scalar_rate: 0.2, filter_rate: 0.01}
