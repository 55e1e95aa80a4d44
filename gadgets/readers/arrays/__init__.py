"""What all readers of arrays share: finding the samples, telling their axes, and making k-space of them."""
