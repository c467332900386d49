"""`--merge-terminals`, judged on the written file by a reader and a dense solve of the test's own."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from rprbt_cli.design.lumping import merge

NMOS = "nch w=1u l=0.1u"  # 0.5 mS by the estimate


def merged(cli, cards, drop, head="", pins="d g s"):
    """Return the cards of the block as lists of fields, by name."""
    Path("in.sp").write_text("\n".join(["* block", head, f".subckt block {pins}", *cards, ".ends", ""]))
    result = cli("reduce", "in.sp", "-o", "out.sp", "--merge-terminals", drop, "--tol", "1e-9", "--style", "rlc")
    assert result.exit_code == 0, result.stderr
    return by_name(Path("out.sp").read_text().partition(".subckt block")[2].splitlines()[1:])


def by_name(lines):
    return {line.split()[0]: line.split()[1:] for line in lines if line[:1].isalpha()}


def volts(cards, ground, currents):
    """Solve the resistors for the currents into some nodes."""
    resistors = [fields for name, fields in cards.items() if name[0] == "R"]
    nodes = sorted({node for fields in resistors for node in fields[:2]} | {ground, *currents})
    G = np.zeros((len(nodes), len(nodes)))
    for a, b, ohms in resistors:
        ends = [nodes.index(a), nodes.index(b)]
        G[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / float(ohms)
    G[nodes.index(ground), nodes.index(ground)] += 1
    v = np.linalg.lstsq(G, [currents.get(node, 0) for node in nodes], rcond=1e-15)[0]
    return dict(zip(nodes, v - v[nodes.index(ground)], strict=True))


def fingers(count=8, device="M{k} d g s.t{k} s " + NMOS, rail=2, contact=60):
    """Sources along a rail, each behind its contact."""
    cards = []
    for k in range(count):
        cards += [f"Ra{k} {f's.n{k - 1}' if k else 's'} s.n{k} {rail}", f"Rb{k} s.n{k} s.t{k} {contact}"]
        cards += [device.format(k=k)]
    return cards


def sources(cards):
    return [fields[2] for name, fields in cards.items() if name[0] in "MX"]


def test_fingers_share_a_node_that_has_their_mean_resistance(cli):
    cards = merged(cli, fingers(), "2%")
    [node] = set(sources(cards))
    assert volts(cards, "s", {node: 1})[node] == pytest.approx(60 / 8 + 2 * sum(k * k for k in range(9)) / 64)
    assert all(fields[:2] + fields[3:] == ["d", "g", "s", *NMOS.split()] for n, fields in cards.items() if n[0] == "M")
    assert "estimated, not verified" in " ".join(Path("out.sp").read_text().replace("*", "").split())


def test_a_gate_moves_across_a_resistor_that_a_drain_does_not(cli):
    cards = ["Rd d d.t0 200", "Rg g g.t0 200", "Rb s s.t0 2000", f"M0 d.t0 g.t0 s s.t0 {NMOS}"]
    assert merged(cli, cards, "3%")["M0"][:4] == ["d.t0", "g", "s", "s"]
    assert merged(cli, cards, "20%")["M0"][:4] == ["d", "g", "s", "s"]
    assert merged(cli, cards, "0")["M0"][:4] == ["d.t0", "g.t0", "s", "s.t0"]


WRAPPER = ".option scale=1u\n.subckt cell d g s b\n.param w=1 l=1\nM1 d g s b nch w={w} l={l}\n.ends"


@pytest.mark.parametrize(
    ("device", "moves"),
    [
        ("X0 d.t0 g s s cell w=1 l=0.1", True),
        ("X0 d.t0 g s s cell w=1 l=0.1 nf=10", True),
        ("X0 d.t0 g s s cell w=10 l=0.1", False),
        ("X0 d.t0 g s s cell w=1 l=0.1 m=10", False),
        ("X0 d.t0 g s s cell w={unknown} l=0.1", False),
        ("X0 d.t0 g s s some_nfet w=1 l=0.1", True),
        ("X0 d.t0 g s s mystery w=1 l=0.1", False),
        ("M0 d.t0 g s s nch", False),
        ("Q0 d.t0 g s npn", False),
        ("J0 g d.t0 s njf", False),
        ("D0 d.t0 s diode", False),
        ("R0 d.t0 s {10k*2}", True),
        ("R0 d.t0 s {100*2}", False),
    ],
)
def test_a_terminal_moves_by_what_its_device_draws(cli, device, moves):
    cards = merged(cli, ["Rd d d.t0 20", "Cd d.t0 s 0.1f", device, f"M9 d g s s {NMOS}"], "3%", WRAPPER)
    assert ("d.t0" not in cards[device.split()[0]]) == moves


def test_pins_stay_apart_and_a_tap_between_them_keeps_its_voltage(cli):
    chain = ["d", *(f"d.n{k}" for k in range(5)), "s"]
    cards = [f"R{k} {chain[k]} {chain[k + 1]} 10k" for k in range(6)] + [f"M0 g d.n1 g g {NMOS}"]
    found = merged(cli, cards, "10%")
    v = volts(found, "s", {"d": 1})
    assert (v["d"], v[found["M0"][1]]) == pytest.approx((60e3, 40e3))


def random_design(seed, size=40):
    """Three nets, each a random tree with a few loops, coupled by capacitors."""
    random = np.random.default_rng(seed)
    cards = []
    nodes = {net: [net, *(f"{net}.n{k}" for k in range(size))] for net in "dgs"}
    for net, names in nodes.items():
        pairs = [(k, random.integers(max(k - 4, 0), k)) for k in range(1, size + 1)]
        pairs += [random.choice(size, 2, replace=False) for _ in range(3)]
        cards += [f"R{net}{j} {names[a]} {names[b]} {random.lognormal(1.5):.4g}" for j, (a, b) in enumerate(pairs)]
    for k in range(3 * size):
        a, b = (random.choice(nodes[net]) for net in random.choice(list(nodes), 2, replace=False))
        cards.append(f"C{k} {a} {b} {random.lognormal(-1):.4g}e-15")
    return cards + [
        f"M{k} {' '.join(random.choice(nodes[net][1:]) for net in 'dgss')} {NMOS}" for k in range(size // 2)
    ]


def between_nets(cards):
    totals = Counter()
    for a, b, farads in (fields for name, fields in cards.items() if name[0] == "C"):
        totals["".join(sorted(a[0] + b[0]))] += float(farads) * 1e15
    return totals


@pytest.mark.parametrize("most_nodes", [2000, 25])
@pytest.mark.parametrize("seed", range(3))
def test_capacitance_between_nets_and_the_drop_at_each_source_are_kept(cli, monkeypatch, seed, most_nodes):
    monkeypatch.setattr(merge, "MOST_PIECE_NODES", most_nodes)
    before = by_name(lines := random_design(seed))
    after = merged(cli, lines, "2%")
    assert between_nets(after) == pytest.approx(between_nets(before))
    assert all(float(fields[2]) > 0 for name, fields in after.items() if name[0] in "RC")
    assert len(set(sources(after))) < len(set(sources(before))) and len(after) < len(before)
    drops = []
    for cards in before, after:
        v = volts(cards, "s", {node: 5e-4 * count for node, count in Counter(sources(cards)).items()})
        drops.append([v[node] for node in sources(cards)])
    assert abs(np.subtract(*drops)).max() < 0.02 / 0.3  # fingers of one transistor may differ by that much
    assert abs(np.subtract(*drops).mean()) < 0.01


def test_a_rail_with_many_taps_does_not_become_a_mesh(cli):
    cards = merged(cli, fingers(30, "M{k} x{k} g s.t{k} s " + NMOS, rail=1, contact=100), "2%")
    assert len(set(sources(cards))) == 30 and sum(name[0] == "R" for name in cards) < 75


def test_a_negative_capacitor_leaves_the_result_passive(cli):
    cards = [*fingers(), "C1 s.n3 d 2f", "C2 s.n3 g 2f", "C3 d g -0.9f", "C4 s.n7 d 1f"]
    after = merged(cli, cards, "2%")
    capacitors = [fields for name, fields in after.items() if name[0] == "C"]
    nodes = sorted({node for fields in capacitors for node in fields[:2]})
    A = np.array([[(node == a) - (node == b) for node in nodes] for a, b, _ in capacitors])
    values = [float(value.replace("f", "e-15")) * 1e15 for *_, value in capacitors]
    assert np.linalg.eigvalsh(A.T @ np.diag(values) @ A).min() > -1e-9 and sum(values) == pytest.approx(4.1)
