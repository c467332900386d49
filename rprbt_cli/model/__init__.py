"""The reduced model: its forms, and its realisation as cards."""
