"""Networks that predict the sparsity maps Λ."""
