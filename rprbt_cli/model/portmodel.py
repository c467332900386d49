"""A verified model as the user's ports see it: as parameters, as matrices and as cards."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import Node, Subcircuit
from rprbt_cli.mna.dynamics import LaurentTerms
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.terminals import IndependentPorts
from rprbt_cli.model.cards import CardWriter, Connections, ModelCard, NodePair
from rprbt_cli.model.inverse import partly_inverted
from rprbt_cli.model.modal import ModalModel


@dataclass(frozen=True)
class PortModel:
    modal: ModalModel[LaurentTerms]
    ports: PortMap
    band: tuple[float, float]
    form: IndependentPorts | None = None  # the ports of another form, for which this impedance model stands in

    def parameters(self, frequencies: NDArray, kind: str = "s", z0: float = 50.0) -> NDArray:
        """Return S, Z, Y or H at each frequency in hertz, shaped (frequencies, ports, ports)."""
        frequencies = np.asarray(frequencies, float)
        count = len(self.ports.terminals.ports)
        result = np.empty((len(frequencies), count, count), complex)
        ac = frequencies != 0
        if ac.any():
            H = self.modal.response(2j * np.pi * frequencies[ac])
            result[ac] = self.ports.parameters(self.ports.relation(H), kind, z0)
        if not ac.all():
            at_dc = self.ports.dc_relation(self.modal.dc_value(), self.modal.laurent.W0)
            result[~ac] = self.ports.parameters(at_dc, kind, z0)
        return result

    def arrays(self) -> dict[str, NDArray]:
        """Return H(s) = M_minus1/s + C (sE − A)⁻¹B + D + s M1, and how the user's ports see it.

        `signature` is +1 for a port of H that is driven by current and −1 for one driven by voltage. With user
        currents i and voltages v, and those of H j and w: j = port_map·i, constraints·i = 0 and
        v = port_mapᵀw + constraintsᵀλ. An impedance is always given on the user's ports, with port_map = I.
        """
        if self.form:
            return self._arrays_in_form(self.form)
        system, D = self.modal.state_space()
        laurent = self.modal.laurent
        terminals = self.ports.terminals
        J = laurent.signature[:, None]
        if (J < 0).any():  # on the edges, which are the user's ports wherever those are independent
            F = np.rint(np.linalg.inv(terminals.inputs))
            signature = laurent.signature
            port_map = terminals.F if terminals.paths is None else terminals.paths @ terminals.F
        else:
            F = terminals.F
            signature = np.ones(len(terminals.ports))
            port_map = np.eye(len(terminals.ports))
        W0 = F.T @ laurent.W0
        W1 = F.T @ laurent.W1
        return {
            "E": np.diag(system.S),
            "A": system.A,
            "B": system.b @ F,
            "C": F.T @ (J * system.c.T),
            "D": F.T @ (J * D) @ F,
            "M1": W1 @ W1.T,
            "M_minus1": W0 @ W0.T,
            "signature": signature,
            "port_map": port_map,
            "constraints": terminals.cut,
        }

    def _arrays_in_form(self, form: IndependentPorts) -> dict[str, NDArray]:
        """Return the matrices of this impedance model on the ports of the form y or h."""
        allowed = form.allowed()
        T = np.round(self.ports.terminals.F @ allowed @ np.linalg.pinv(form.F @ allowed), 12)  # integers
        ports = {"signature": form.signature, "port_map": form.F, "constraints": form.cut}
        return partly_inverted(self.modal, T, form.signature) | ports

    def subcircuit(self) -> Subcircuit:
        """Return the cards between the pins: a 0 V source for each short, and the model."""
        terminals = self.ports.terminals
        cards: list[ModelCard] = [("V", pair, 0.0) for pair in terminals.shorts]
        if terminals.paths is not None:
            cards += self._cards_on_paths()
        elif len(self.ports.root):  # or else no current flows
            cards += self._cards_on([(p, n) for p, n in terminals.edges.tolist()])
        return Subcircuit(tuple(cards))

    def _cards_on(self, ports: list[NodePair]) -> tuple[ModelCard, ...]:
        """Return the cards of the model, with each port at this pair of nodes."""
        writer = CardWriter("x")
        signature = self.ports.terminals.signature
        connections = _wire_ports(writer, ports, signature)
        low, high = self.band
        writer.add_proper_part(self.modal, connections, self.band, signature)
        for w in self.modal.laurent.W0.T:
            writer.add_states(np.zeros((1, 1)), w[None], w[None], connections, low)
        for w in self.modal.laurent.W1.T:
            writer.add_derivative(w, w, connections, high)
        return writer.cards

    def _cards_on_paths(self) -> list[ModelCard]:
        """Return the cards where a port is the sum of several pairs of nodes. A card on it is one for each pair."""
        terminals = self.ports.terminals
        placeholders: list[NodePair] = [(-1 - port, 0) for port in range(len(terminals.edges))]  # no node is negative
        pairs: dict[tuple[Node, ...], list] = {mark: terminals.pairs(port) for port, mark in enumerate(placeholders)}
        cards: list[ModelCard] = []
        for kind, nodes, value in self._cards_on(placeholders):
            for output in pairs.get(nodes[:2], [nodes[:2]]):
                for control in pairs.get(nodes[2:], [nodes[2:]]):
                    cards.append((kind, output + control, value))
        return cards


def _wire_ports(writer: CardWriter, ports: list[NodePair], signature: NDArray) -> Connections:
    """Return each port's input and output. A voltage port is read and driven directly, and a current port by a gyrator.

    The gyrator turns the port's current into a node's voltage, and a current into that node into the port's voltage.
    """
    inputs: list[NodePair] = []
    outputs: list[NodePair] = []
    for number, (port, sign) in enumerate(zip(ports, signature, strict=True), 1):
        if sign > 0:
            node = f"port{number}"
            writer.add("G", (*port, node, 0), 1.0)
            writer.add("G", (node, 0, *port), 1.0)
            inputs.append((node, 0))
            outputs.append((0, node))
        else:
            inputs.append(port)
            outputs.append(port)
    return Connections(inputs, outputs)
