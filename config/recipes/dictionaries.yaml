# The shipped dictionaries, but for `default` and `fast`, which training tunes. For `learn-dictionary`.
version: 1
dictionaries:
  blob-48: {filters: 27, kernel: 9, coarse: [13, 5], blobs: [1.3, 2.6, 5.2], seed: 6}
  blob-16: {filters: 8, kernel: 9, coarse: [6], blobs: [1.5, 4], seed: 8}
  three-scale-24: {filters: 14, kernel: 9, coarse: [7, 3]}
  three-scale-16: {filters: 9, kernel: 9, coarse: [5, 2], seed: 1}
  two-scale-24: {filters: 16, kernel: 9, coarse: [8], seed: 2}
  two-scale-32: {filters: 24, kernel: 11, coarse: [8], seed: 3}
  two-scale-48: {filters: 32, kernel: 9, coarse: [16], seed: 4}
  k16-9: {filters: 16, kernel: 9}
  k16-11: {filters: 16, kernel: 11}
  k32-9: {filters: 32, kernel: 9}
  k32-11: {filters: 32, kernel: 11}
  k64-9: {filters: 64, kernel: 9}
  k64-11: {filters: 64, kernel: 11}
  k16-9-fine: {filters: 16, kernel: 9, beta: 0.5, sparsity: 1, seed: 5}
  k16-11-fine: {filters: 16, kernel: 11, beta: 0.5, sparsity: 1, seed: 5}
  k32-11-fine: {filters: 32, kernel: 11, beta: 0.5, sparsity: 1, seed: 5}
  k128-9: {filters: 128, kernel: 9}
  k128-11: {filters: 128, kernel: 11}
