"""The search's inner loops, compiled by numba. docs/internals.md says how to read and debug them."""
