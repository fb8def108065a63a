"""What the scripts of the papers share: instruments, the table of claims, and where results go."""
