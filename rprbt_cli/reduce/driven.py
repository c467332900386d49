"""TRANSITION: the old names."""

from rprbt_cli.reduce.driven_model import sources_alone as without_ports  # noqa: F401
from rprbt_cli.reduce.plan.sources import _reduce_and_add_sources as with_sources  # noqa: F401
from rprbt_cli.reduce.plan.sources import reduce_with_sources as reduce_driven  # noqa: F401
from rprbt_cli.reduce.with_sources import NOT_WITH_UIC, KeepInPlace, driven_part  # noqa: F401
from rprbt_cli.reduce.with_sources import model_sources as timed_delivery  # noqa: F401
from rprbt_cli.reduce.with_sources import read_sources as sources_of  # noqa: F401
from rprbt_cli.reduce.with_sources import source_spec as demand_of  # noqa: F401
