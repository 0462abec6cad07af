"""Witnesses in dense tables, where a sparse LP would spread over all cells: hypercubes, and LPs within a box."""
