"""The command line. It parses and prints, and loads JAX only once a command has work to do."""
