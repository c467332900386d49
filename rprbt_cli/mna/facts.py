"""What can be said of a circuit without solving it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp
from rprbt_cli.mna.terminals import GRAPH_ZERO


@dataclass(frozen=True)
class Facts:
    unknowns: int
    index: int
    floating_parts: int  # parts that do not touch ground
    parts_without_dc_path: int
    unused_nodes: int  # nodes that reach no port
    open_ports: tuple[int, ...]  # ports through which no current can flow
    shorted_ports: tuple[int, ...]  # ports that are shorted, or in a loop with other ports


def describe(circuit: Circuit, ports: NDArray) -> Facts:
    """Return the facts of the impedance form."""
    system = stamp(circuit, ports)
    structure = Structure(system)
    terminals = system.terminals
    relations = np.vstack([terminals.F, terminals.cut])
    in_loop = np.diag(np.linalg.pinv(relations, rtol=GRAPH_ZERO) @ relations) < 1 - GRAPH_ZERO
    blocked = np.linalg.norm(terminals.allowed(), axis=1) < GRAPH_ZERO
    return Facts(
        system.unknowns,
        structure.index,
        system.floating_parts,
        structure.without_dc_path,
        system.unused_nodes,
        tuple(np.flatnonzero(blocked).tolist()),
        tuple(np.flatnonzero(in_loop).tolist()),
    )
