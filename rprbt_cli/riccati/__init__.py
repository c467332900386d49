"""Low-rank solvers of the positive-real Riccati equation."""
