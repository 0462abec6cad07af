"""From a protected table to files: the public table, the confidential record of it, and where they go."""
