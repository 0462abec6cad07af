"""`method: auto`: what drives the kernels, from the first safe pattern to the proven bound."""
