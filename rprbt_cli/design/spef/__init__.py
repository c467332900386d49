"""Reduce the nets of a SPEF file, to SPEF (`to_spef.py`) or to one SPICE subcircuit (`to_spice.py`)."""
