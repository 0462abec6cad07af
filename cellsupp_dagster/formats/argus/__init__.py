"""The file formats of tau-Argus."""
