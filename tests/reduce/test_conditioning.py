"""Ports that are sums and differences of the user's, and the impedance form standing in for another."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from awkward import drawn

from rprbt_cli.formats.spice.write import subcircuit
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.reduce.projection import driver
from rprbt_cli.support.settings import Settings


def leaking_pair(leak, sections=6):
    """Two wires with a differential port at each end. Only leakage joins them to each other, and to ground."""
    far = 2 * sections + 1
    cards = [("R", 1, 101, leak), ("R", 101, 0, 3 * leak)]
    for a in range(1, far, 2):
        cards += [
            (kind, n + wire, n + wire + 1, x) for wire in (0, 100) for kind, n, x in (("R", a, 0.1), ("L", a + 1, 1e-9))
        ]
        cards.append(("C", a + 2, a + 102, 1e-12))
    return cards, [(1, 101), (far, far + 100)]


@pytest.mark.parametrize(("form", "leak"), [("z", 1e12), ("y", 1e9)])
def test_a_leaking_pair_keeps_both_its_ohm_and_its_leakage(form, leak):
    cards, ports = leaking_pair(leak)
    network = oracle.network(cards, ports)

    outcome = reduce_by_projection(network, Settings(from_dc=True, style="sources", form=form, fmax=1e9))

    assert outcome.model.ports.terminals.paths is not None and not outcome.remarks.warnings
    lines = subcircuit("dut", network.pins, outcome.model.subcircuit(), [])
    both = oracle.spice_cards(cards), oracle.parse("\n".join(line.rstrip() for line in lines))[1]
    for frequency, z0, limit in (
        (1e-18, 1.0, 1e-7),
        (1e-18, leak, 1e-4),
        (3e10 / leak, leak, 1e-3),
        (0.03, 1.0, 1e-3),
        (7e8, 50, 1e-3),
    ):
        before, after = (oracle.scattering(rows, oracle.port_names(ports), frequency, z0) for rows in both)
        assert np.linalg.norm(before - after, 2) <= limit, (frequency, z0)

    m = outcome.model.arrays()
    s = 2j * np.pi * 7e8
    one = np.eye(2)
    H = m["M_minus1"] / s + m["C"] @ np.linalg.solve(s * m["E"] - m["A"], m["B"]) + m["D"] + s * m["M1"]
    Z = H if form == "z" else np.linalg.inv(H)
    assert (m["port_map"] == one).all()
    assert np.linalg.norm((Z - 50 * one) @ np.linalg.inv(Z + 50 * one) - before, 2) <= 1e-3


@pytest.mark.parametrize(("form", "seed"), [("y", 54), ("y", 22), ("h", 29), ("h", 17)])
def test_the_impedance_form_stands_in_and_gives_matrices_of_the_form_asked_for(form, seed, monkeypatch):
    attempt = driver._Task._attempt
    (cards, ports) = drawn(seed)

    def defeated_unless_z(task, outcome, original):
        return attempt(task, outcome, original) if task.settings.form == "z" else (replace(outcome, failure="no"), True)

    monkeypatch.setattr(driver._Task, "_attempt", defeated_unless_z)
    outcome = reduce_by_projection(oracle.network(cards, ports), Settings(from_dc=True, style="sources", form=form))

    m = outcome.model.arrays()
    s = 2j * np.pi * 3e8
    z0 = 50.0
    assert f"round-off defeats --form {form}" in outcome.remarks.warnings[-1]
    assert (m["signature"] < 0).any() and np.allclose(m["A"], m["A"].T) and set(m["E"].ravel()) <= {-1, 0, 1}
    H = m["C"] @ np.linalg.solve(s * m["E"] - m["A"], m["B"]) + m["D"]
    F = m["port_map"]
    cut = m["constraints"]
    by_current = m["signature"][:, None] > 0
    n = len(ports)
    j = np.where(by_current, np.eye(len(H)), H)
    w = np.where(by_current, H, np.eye(len(H)))
    zeros = np.zeros((len(H) + len(cut), len(cut)))  # the unknowns are i, the inputs and λ; sources 2a drive through z0
    K = np.block([[z0 * np.eye(n), F.T @ w, cut.T], [np.vstack([F, cut]), np.vstack([-j, 0 * cut @ F.T]), zeros]])
    S = np.eye(n) - 2 * z0 * np.linalg.inv(K)[:n, :n]
    expected = oracle.scattering(oracle.spice_cards(cards), oracle.port_names(ports), 3e8, z0)
    assert np.linalg.norm(S - expected, 2) <= 1e-3
