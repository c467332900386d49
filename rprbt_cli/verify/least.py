# TRANSITION
from rprbt_cli.verify.order_bound import CardLimit, NoSmallerModel  # noqa: F401

Outgrown = NoSmallerModel
