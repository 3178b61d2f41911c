"""Picture and clip files, decoded as a viewer would show them."""
