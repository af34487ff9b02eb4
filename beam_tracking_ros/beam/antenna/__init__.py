"""The hardware: arrays, their codebooks, and the panels that they are mounted as."""
