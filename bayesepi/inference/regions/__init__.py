"""NUTS for several regions at once. Their densities are joined through the coordinates that they have in common."""
