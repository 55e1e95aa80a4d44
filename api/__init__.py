"""Low-field MRI reconstruction with convolutional dictionaries and learned sparsity maps."""
