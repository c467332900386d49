"""From a circuit to its descriptor system, and the structure of that system."""
