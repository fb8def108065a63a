"""Dataset in, figure out."""
