"""The versions of the package and of the format of its results."""

__version__ = "0.1.0"
FORMAT = 1
