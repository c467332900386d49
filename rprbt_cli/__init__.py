"""Shrink linear RLCK netlists into small passive, reciprocal, verified models. The public API is `rprbt_cli.api`."""

__version__ = "0.1.0"
