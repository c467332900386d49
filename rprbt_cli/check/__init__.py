"""Compare a written model with its original, from the files alone."""
