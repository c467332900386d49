"""The rewritings of a design, one in each file. `contract.py` says what a pass takes and returns."""
