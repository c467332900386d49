"""Shrink linear RLCK netlists into small passive, reciprocal, verified models."""
