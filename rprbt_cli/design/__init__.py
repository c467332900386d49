"""Reduce an extracted design or a testbench in place.

`route.py` says whether a netlist comes here. `uses/` finds what its lines name, `selection/` picks the parasitics that
may be replaced, and `driver.py` runs the `passes/`, each of which returns edits. SPEF files go through `spef/`.
"""
