"""Equilibria, their branches, and periodic orbits."""
