"""The reduced model: its forms, the greedy Krylov loop that builds a surrogate, and its realisation as cards."""
