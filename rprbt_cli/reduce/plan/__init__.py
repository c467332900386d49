"""Every choice of method. The other modules of `reduce` carry out what is chosen here.

| Module        | Chooses                                                               |
|---------------|-----------------------------------------------------------------------|
| `methods`     | What the settings demand, and what they leave open                    |
| `networks`    | Between projection and elimination, for a whole network or design     |
| `piecewise`   | The pieces that are projected after elimination                       |
| `projection`  | Between the band method and RPRBT, and what RPRBT balances            |
| `elimination` | How each part's error is measured, and how much effort it gets        |
| `sources`     | Which sources become part of a model                                  |

Where the settings leave a choice, the result with fewest cards is kept. A method that is unlikely to win is not run.
"""

from rprbt_cli.reduce.plan.methods import select_method
from rprbt_cli.reduce.plan.networks import reduce_network, reduce_parasitics
from rprbt_cli.reduce.plan.projection import reduce_by_projection
from rprbt_cli.reduce.plan.sources import (
    keeps_sources_at_ports,
    may_model_sources_in_place,
    reduce_driven_part,
    reduce_with_sources,
    select_driven_parts,
    source_model_pays,
    worth_flattening,
)

__all__ = [
    "keeps_sources_at_ports",
    "may_model_sources_in_place",
    "reduce_by_projection",
    "reduce_driven_part",
    "reduce_network",
    "reduce_parasitics",
    "reduce_with_sources",
    "select_driven_parts",
    "select_method",
    "source_model_pays",
    "worth_flattening",
]
