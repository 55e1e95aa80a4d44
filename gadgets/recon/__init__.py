"""The CDL-Λ gadget: sorted k-space in, images out."""
