"""The mathematics, as torch modules on tensors."""
