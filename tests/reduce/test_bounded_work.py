"""Under auto, what is spent on beating a verified result is bounded. Work is counted here, never timed."""

import oracle
import pytest

from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import unchanged
from rprbt_cli.reduce.pieces import Pieces
from rprbt_cli.reduce.plan import piecewise
from rprbt_cli.support.settings import Settings


def coils(count, sections=20):
    """Separate lines of R, L and C with one port each. Elimination must leave their inductors."""
    cards = []
    step = 2 * sections + 1
    for a in (1 + part * step + 2 * j for part in range(count) for j in range(sections)):
        cards += [("R", a, a + 1, 20.0), ("L", a + 1, a + 2, 1e-12), ("C", a + 2, 0, 1e-15)]
    return oracle.network(cards, list(range(1, count * step, step)))


@pytest.fixture
def without_elimination(monkeypatch):
    monkeypatch.setattr(piecewise, "reduce_by_elimination", lambda circuit, *_, **__: unchanged(circuit))


@pytest.mark.usefixtures("without_elimination")
def test_pieces_that_do_not_pay_are_given_up(monkeypatch):
    network = coils(400)
    tried = []
    monkeypatch.setattr(
        piecewise, "reduce_by_projection", lambda piece, *_: tried.append(piece) or unchanged(piece.circuit)
    )

    outcome = plan.reduce_parasitics(network.circuit, network.ports, Settings())

    assert 0 < len(tried) <= 25 and outcome.cards_after == network.circuit.cards
    assert {(piece.circuit.nodes, piece.circuit.cards) for piece in tried} == {(42, 60)}


@pytest.mark.usefixtures("without_elimination")
def test_pieces_that_pay_are_all_projected(monkeypatch):
    network = coils(60)
    one = plan.reduce_by_projection(coils(1), Settings())
    monkeypatch.setattr(piecewise, "reduce_by_projection", lambda *_: one)

    outcome = plan.reduce_parasitics(network.circuit, network.ports, Settings())

    pins = [
        {n for _, nodes, _ in model.cards for n in nodes if isinstance(n, int) and n} for model in outcome.submodels
    ]
    assert pins == [{port} for port in network.ports[:, 0].tolist()]


def test_a_piece_is_taken_out_with_its_couplings():
    cards = [("L", 1, 2, 1.0), ("L", 4, 5, 2.0), ("L", 2, 0, 3.0), ("L", 5, 0, 4.0), ("K", 0, 2, 0.1), ("K", 3, 1, 0.2)]
    network = oracle.network(cards, [1, 4])
    pieces = Pieces(network.circuit, network.ports, None)

    second = list(pieces.find(network.circuit, lambda ports, cards: ports > 0))[1]
    alone, (moved,), old = pieces.of_part([second])
    circuit = alone.network(moved)[0].circuit

    assert old.tolist() == [0, 4, 5] and second.cards == circuit.cards == 3
    assert (circuit.inductors.value[circuit.couplings.a], circuit.inductors.value[circuit.couplings.b]) == (4.0, 2.0)


def test_physical_cards_rule_out_projection_unless_it_is_demanded():
    network = coils(1)

    free, physical = (plan.reduce_network(network, Settings(), physical=choice) for choice in (False, True))
    demanded = plan.reduce_parasitics(network.circuit, network.ports, Settings(method="band"), physical=True)

    assert free.model and physical.circuit and not physical.model and demanded.submodels
    assert not plan.reduce_parasitics(network.circuit, network.ports, Settings(), physical=True).submodels
