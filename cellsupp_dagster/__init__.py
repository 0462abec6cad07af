"""Cell suppression for statistical tables."""
