"""How a release is made: the six steps, their checks, fingerprints and store, drafts, and progress."""
