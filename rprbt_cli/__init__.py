"""Shrink linear RLCK netlists into small passive, reciprocal, verified models. The public API is `rprbt_cli.api`."""

__version__ = "0.3.0"
REPORT_SCHEMA = 1  # of every JSON report; adding a key does not change it
