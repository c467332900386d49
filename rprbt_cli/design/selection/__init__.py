"""Which cards of a design are parasitics that may be replaced, and which nodes must stay. Start at `select.py`."""
