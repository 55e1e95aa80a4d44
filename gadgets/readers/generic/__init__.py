"""The formats that belong to no console: MRD, HDF5, MATLAB, NumPy and BART."""
