# TRANSITION
from rprbt_cli.sources.spec import SourceSpec, highest_corner  # noqa: F401

Demand = SourceSpec
