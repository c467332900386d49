"""TRANSITION: the old name, for tests/reduce/test_coupled_nets.py."""

import sys

from rprbt_cli.reduce.elimination import measure_nets

sys.modules[__name__] = measure_nets
