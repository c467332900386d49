"""Readers for SPICE, SPEF and DSPF. `read` is the entry."""
