"""How steps run: the six steps, their fingerprints and store, and progress."""
