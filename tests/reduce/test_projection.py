"""What is promised of a model, checked against dense solves of the original and of the realisation."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from rprbt_cli.formats.spice.write import subcircuit
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.support.settings import Settings

CIRCUITS = {"ladder": oracle.ladder(2, 150), "mesh": oracle.mesh(12), "line": oracle.line(60)}


def reduced(cards, ports, **settings):
    return reduce_by_projection(oracle.network(cards, ports), Settings(**settings))


def written(cards, ports, outcome):
    pins = oracle.network(cards, ports).pins
    return oracle.parse("\n".join(line.rstrip() for line in subcircuit("dut", pins, outcome.model.subcircuit(), [])))[1]


def true_error(cards, ports, outcome, frequencies, z0s):
    names = oracle.port_names(oracle.network(cards, ports).ports)
    rows = written(cards, ports, outcome)
    pairs = (
        [oracle.scattering(r, names, f, z0) for r in (oracle.spice_cards(cards), rows)]
        for f in frequencies
        for z0 in z0s
    )
    return max(np.linalg.norm(before - after, 2) for before, after in pairs)


@pytest.mark.parametrize("name", CIRCUITS)
def test_order_does_not_depend_on_units_or_on_the_order_of_cards(name):
    cards, ports = CIRCUITS[name]

    def scaled(**factors):
        return [(kind, a, b, value * factors.get(kind, 1)) for kind, a, b, value in cards]

    draw = np.random.default_rng(1)
    node = np.append(0, 1 + draw.permutation(max(max(card[1:3]) for card in cards)))
    shuffled = [
        (kind, node[a], node[b], value) for kind, a, b, value in (cards[j] for j in draw.permutation(len(cards)))
    ]
    orders = [
        reduced(scaled(R=1e6, L=1e6, C=1e-6), ports).order,
        reduced(scaled(L=1e6, C=1e6), ports, fmin=1e-2, fmax=1e4).order,
        reduced(shuffled, node[ports].tolist()).order,
    ]

    assert_allclose(orders, reduced(cards, ports).order, atol=2)


@pytest.mark.parametrize("method", ["auto", "band", "rprbt"])
@pytest.mark.parametrize(("Q", "peak"), [(1e3, 0.01), (1e5, 0.2)])
def test_a_narrow_resonance_between_samples_is_kept(method, Q, peak):
    cards, _ = oracle.ladder(1, 30)
    omega = 2 * np.pi * 1.2345e8
    cards += [("R", 99, 1, peak), ("L", 99, 1, peak / Q / omega), ("C", 99, 1, Q / peak / omega)]
    frequencies = 1.2345e8 * (1 + np.array([-0.5, 0, 0.5]) / Q)

    outcome = reduced(cards, [99], method=method)

    assert true_error(cards, [99], outcome, frequencies, [1.0]) <= outcome.accuracy.error <= 1e-3


def test_a_narrow_resonance_that_the_order_leaves_out_is_the_error_reported():
    cards, _ = oracle.ladder(1, 30)
    omega = 2 * np.pi * 1.2345e8
    cards += [("R", 99, 1, 0.02), ("L", 99, 1, 2e-7 / omega), ("C", 99, 1, 5e6 / omega)]

    outcome = reduced(cards, [99], method="rprbt", shifts="sml", steps=12, order=6, tol=None)

    assert outcome.accuracy.frequency == pytest.approx(1.2345e8, rel=1e-4)
    assert outcome.accuracy.error == pytest.approx(
        true_error(cards, [99], outcome, [1.2345e8], [0.5, 0.6, 0.7, 0.8]), rel=0.15
    )


@pytest.mark.parametrize("name", CIRCUITS)
def test_the_reported_error_is_reached_and_not_exceeded(name):
    cards, ports = CIRCUITS[name]
    outcome = reduced(cards, ports)

    found = true_error(cards, ports, outcome, [outcome.accuracy.frequency], np.geomspace(0.01, 300, 10))

    assert 0.7 * outcome.accuracy.error <= found <= outcome.accuracy.error <= 1e-3


@pytest.mark.parametrize("method", ["band", "rprbt"])
def test_a_teraohm_leak_on_an_inductive_pin_costs_no_accuracy(method):
    cards, ports = oracle.ladder(2, 20)
    cards += [("R", ports[1], 0, 1e12), ("C", 2, 0, 1e-18)]

    outcome = reduced(cards, ports, method=method)

    assert true_error(cards, ports, outcome, [1e4, 1e7, 1e10], [0.1, 50]) <= 1e-3
    assert true_error(cards, ports, outcome, [1e-9], [0.1, 1e4]) <= 1e-9


def test_a_leak_that_is_the_only_dc_path_is_kept():
    cards, ports = oracle.mesh(5, 10, 1e-9, pads=False)
    cards.append(("R", 7, 0, 1e12))

    outcome = reduced(cards, ports, style="sources")

    assert true_error(cards, ports, outcome, [1e-18], [50, 1e12]) <= 1e-7


def test_a_lossless_line_is_reduced():
    cards, ports = oracle.line(60, ohm=0.0)

    outcome = reduced(cards, ports)

    assert outcome.method == "band" and outcome.order < 20
    assert true_error(cards, ports, outcome, [1e5, 4.1e9, 9.9e9], [0.1, 50, 1e4]) <= 1e-3


def test_cards_grow_with_order_times_ports():
    outcome = reduced(*oracle.line(400))

    assert outcome.order > 40 and outcome.cards_after < 9 * outcome.order + 30


def test_an_order_alone_is_obeyed_and_its_error_reported():
    outcomes = [reduced(*CIRCUITS["ladder"], order=order, tol=None) for order in (8, 20)]

    assert [(outcome.order, outcome.failure) for outcome in outcomes] == [(8, None), (20, None)]
    assert outcomes[0].accuracy.error > 1e-3 > outcomes[1].accuracy.error


def test_an_order_with_a_tolerance_is_a_cap():
    outcome = reduced(*CIRCUITS["ladder"], order=4)

    assert (
        outcome.model is None
        and f"error {outcome.accuracy.error:.2e}" in outcome.failure
        and "--order" in outcome.failure
    )


def test_plain_truncation_gives_up_exact_dc():
    exact, plain = (reduced(*CIRCUITS["ladder"], method="rprbt", match_dc=match) for match in (True, False))

    assert exact.accuracy.dc_error < 1e-10 and plain.accuracy.dc_error > 1e-7 and plain.accuracy.error <= 1e-3


def test_a_model_is_never_larger_unless_a_method_is_forced():
    cards, ports = oracle.ladder(1, 2)
    unforced = reduced(cards, ports)
    forced = reduced(cards, ports, method="band")

    assert (unforced.method, unforced.cards_after, unforced.accuracy.error) == ("original", len(cards), 0)
    assert forced.method == "band" and forced.cards_after > len(cards)


def test_a_tolerance_below_the_noise_is_named_as_such():
    unforced, forced = (reduced(*oracle.ladder(1, 20), tol=1e-17, method=method) for method in ("auto", "rprbt"))

    assert "numerical noise" in forced.failure and forced.accuracy.error < 1e-8
    assert unforced.method == "original" and "numerical noise" in unforced.remarks.warnings[0]


def test_auto_keeps_the_smaller_model_and_says_why():
    lossy = reduced(*oracle.ladder(1, 300))
    line = reduced(*CIRCUITS["line"])

    assert lossy.method == "rprbt" and "smaller than the band method" in lossy.reason
    assert line.method == "band" and "RPRBT" in line.reason


@pytest.mark.parametrize("form", "zyh")
def test_the_matrices_give_the_response_in_their_form(form):
    outcome = reduced(*CIRCUITS["ladder"], form=form)
    m = outcome.model.arrays()
    s = 2j * np.pi * 3e8

    H = m["M_minus1"] / s + m["C"] @ np.linalg.solve(s * m["E"] - m["A"], m["B"]) + m["D"] + s * m["M1"]

    assert_allclose(H, outcome.model.parameters([3e8], form)[0], atol=1e-9)
    assert np.array_equal(m["A"], m["A"].T) and np.array_equal(m["C"], m["signature"][:, None] * m["B"].T)


def test_a_critically_damped_network_keeps_its_double_pole():
    cards = [("R", 1, 0, 0.5), ("L", 1, 0, 1e-9), ("C", 1, 0, 1e-9)]

    outcome = reduced(cards, [1], method="band")

    assert true_error(cards, [1], outcome, [1e4, 1.6e8, 1e10], [0.1, 1]) < 1e-8


def test_threads_do_not_change_the_model():
    one, two = (reduced(*oracle.ladder(2, 4000), threads=threads).model.subcircuit() for threads in (1, 2))

    assert one == two
