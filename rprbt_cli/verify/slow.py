# TRANSITION
from rprbt_cli.verify.below_band import error_below, near_dc, settled_below  # noqa: F401
