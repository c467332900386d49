"""The response of the unreduced circuit, by one sparse factorisation a frequency."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.linalg.threads import using_threads
from rprbt_cli.mna.dynamics import States, resistance
from rprbt_cli.mna.scattering import PortMap, Relation
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System, stamp


class CircuitResponse:
    """S, Z, Y or H of a circuit at its ports."""

    def __init__(self, circuit: Circuit, ports: NDArray, threads: int | None = None) -> None:
        self._system = stamp(circuit, ports)
        self._threads = threads
        self._solver = ShiftedSolver(self._system.pencil)

    def parameters(self, frequencies: NDArray, kind: str = "s", z0: float = 50.0) -> NDArray:
        """Return the parameters of this kind, shaped (frequencies, ports, ports). A frequency may be 0."""
        frequencies = np.asarray(frequencies, float)
        m = len(self._system.terminals.ports)
        result = np.empty((len(frequencies), m, m), complex)
        with np.errstate(divide="ignore"):
            centres = np.round(np.log10(frequencies) / 4) * 4  # the ports are regrouped every four decades
        with using_threads(self._threads):
            for centre in np.unique(centres):
                here = centres == centre
                if np.isinf(centre):
                    ports, relation = self._dc
                else:
                    ports, relation = self._ac(self._system.regrouped(2 * np.pi * 10**centre), frequencies[here])
                result[here] = ports.parameters(relation, kind, z0)
        return result

    def _ac(self, system: System, frequencies: NDArray) -> tuple[PortMap, Relation]:
        """Return the map to the user's ports, and the response on the independent ones at each frequency."""
        equations = system.descriptor
        ports = PortMap(system.terminals)

        def impedance(frequency: float) -> NDArray:
            Z, _ = equations.solve(self._solver, 2j * np.pi * frequency)
            return Z

        Z = np.array(list(self._solver.across(impedance, frequencies.tolist(), len(equations.D))))
        return ports, ports.relation((Z + Z.swapaxes(1, 2)) / 2)

    @cached_property
    def _dc(self) -> tuple[PortMap, Relation]:
        """The same as `_ac`, at 0 Hz."""
        system = self._system.regrouped(0.0)
        structure = Structure(system)
        ports = PortMap(system.terminals)
        W0 = States(system, structure).laurent.W0
        return ports, ports.dc_relation(dc_solution(system, structure)[0], W0)


def dc_solution(system: System, structure: Structure) -> tuple[NDArray, NDArray]:
    """Return H₀ and x, the terms in s⁰ of H(s) and of (sE − A)⁻¹B at s = 0."""
    B = system.B
    f = B.toarray()
    if structure.has_poles_at_zero:
        f -= system.pencil.mass(structure.at_zero(f))
    x = structure.deflate(structure.factor(0.0)(f))
    J = system.terminals.signature
    return J[:, None] * resistance(system.pencil, x, B.T @ x, J), x
