"""The mathematics of one orbit, as pure JAX functions. Each kernel is a state machine that backends can run."""
