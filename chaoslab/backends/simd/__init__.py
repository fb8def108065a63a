"""A small compiler from a jaxpr to vector machine code, with one cell in each lane."""
