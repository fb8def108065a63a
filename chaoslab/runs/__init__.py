"""What all swept diagnostics share: their options, and the way from a call to running kernels."""
