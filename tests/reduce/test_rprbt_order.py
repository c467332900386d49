"""RPRBT's order is no larger than the band method's, is that of a settled solution, and does not follow round-off."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pytest
from commandline import ROOT
from numpy.testing import assert_allclose

from rprbt_cli import api
from rprbt_cli.circuit.elements import Branches
from rprbt_cli.errors import NotEnoughMemory
from rprbt_cli.linalg import memory

PACKAGE = ROOT / "netlists" / "package.sp"
RESONANT = "package", "plane", "mna1", "pdn 40 8", "bus 100 3"
PATHS = "are", "gare"


@pytest.fixture
def circuit(request, tmp_path):
    """Return a function from a circuit's name to its network and the options of its band."""

    def read(name):
        if name == "package":
            return api.read(PACKAGE), {}
        if name.startswith("ladder2"):
            return oracle.network(*oracle.ladder(2, int(name.split()[1]))), {}
        shared = request.getfixturevalue("shared")
        if name == "plane":
            return api.read(shared / "cases" / "linear" / "low_loss_plane.sp"), {"fmax": 1e9}
        if name == "mna1":
            (tmp_path / "in.sp").write_bytes(gzip.decompress((shared / "data" / "slicot_mna1.sp.gz").read_bytes()))
        else:
            request.getfixturevalue("generated")(name, tmp_path / "in.sp")
        return api.read(tmp_path / "in.sp"), {}

    return read


def figures(network, **options):
    return api.figures(api.reduce(network, **options))


def shaken(network, seed):
    """Return the network with its nodes and cards shuffled, and each value changed by 1e-12 of itself."""
    draw = np.random.default_rng(seed)
    old = network.circuit
    node = np.append(0, 1 + draw.permutation(old.nodes - 1))

    def moved(cards, order, ends):
        values = cards.value[order] * (1 + 1e-12 * draw.uniform(-1, 1, len(order)))
        return Branches.of(ends[cards.a[order]], ends[cards.b[order]], values)

    orders = {kind: draw.permutation(len(getattr(old, kind))) for kind in ("resistors", "capacitors", "inductors")}
    cards = {kind: moved(getattr(old, kind), order, node) for kind, order in orders.items()}
    cards["couplings"] = moved(old.couplings, draw.permutation(len(old.couplings)), np.argsort(orders["inductors"]))
    cards["shorts"] = moved(old.shorts, np.arange(len(old.shorts)), node)
    pins = tuple((name, int(node[pin])) for name, pin in network.pins)
    return replace(network, circuit=replace(old, **cards), ports=node[network.ports], pins=pins)


@pytest.mark.parametrize("name", RESONANT)
def test_both_paths_need_no_more_states_than_the_band_method(circuit, name):
    network, band = circuit(name)
    frequencies = np.linspace(1e5, band.get("fmax", 1e10), 23)
    most = figures(network, method="band", **band)["order"]

    for path in PATHS:
        result = api.reduce(network, path=path, **band)
        report = api.figures(result)
        error = api.evaluate(result, frequencies, z0=1) - api.evaluate(network, frequencies, z0=1)

        assert (report["method"], report["path"], report["balanced"]["system"]) == ("rprbt", path, "projection")
        assert report["order"] <= most and report["passive"] and report["riccati"]["converged"]
        assert np.linalg.norm(error, 2, axis=(1, 2)).max() <= 1e-3


@pytest.mark.parametrize("name", [*RESONANT, "ladder2 1000"])
def test_round_off_moves_no_order_by_more_than_one(circuit, name):
    network, band = circuit(name)

    orders = [
        figures(shaken(network, seed), **band, **way)["order"] for seed, way in enumerate(({}, {"path": "gare"}) * 2)
    ]

    assert max(orders) - min(orders) <= 1


@pytest.mark.parametrize("band", [{}, {"fmin": 1e4}])
@pytest.mark.parametrize("sections", [300, 3000])
def test_the_second_ladder_has_the_order_of_a_long_iteration(circuit, sections, band):
    network, _ = circuit(f"ladder2 {sections}")
    long = figures(network, steps=240, **band)

    forced = figures(network, path="gare", **band)
    default = figures(network, **band)

    assert abs(forced["order"] - long["order"]) <= 2 and abs(default["order"] - long["order"]) <= 2
    assert forced["balanced"]["system"] == "circuit" and forced["riccati"]["steps"] < long["riccati"]["steps"]
    deciding = slice(0, forced["order"] + 1)
    assert_allclose(forced["hankel_values"][deciding], long["hankel_values"][deciding], rtol=1e-2)


def test_the_default_epsilon_costs_no_states(circuit):
    network, _ = circuit("ladder2 1000")

    others = [figures(network, epsilon=ohms)["order"] for ohms in (1e-6, 1e-5, 1e-4, 1e-3)]

    assert figures(network, path="gare")["order"] <= min(others) + 1


@pytest.mark.parametrize("paper", [{"steps": 12}, {"shifts": "sml"}, {"match_dc": False}, {"epsilon": 1.0}])
def test_the_papers_settings_balance_the_circuit_itself(paper):
    network = oracle.network(*oracle.line(12))

    report = figures(network, method="rprbt", order=8, **paper)

    assert report["balanced"] == {"system": "circuit", "states": 22}
    assert figures(network, method="rprbt")["balanced"]["system"] == "projection"


def test_the_summary_and_the_report_say_that_a_projection_was_balanced(cli):
    result = cli("reduce", PACKAGE, "--path", "gare", "-o", "out.sp", "--report", "out.json")

    states = json.loads(Path("out.json").read_text())["balanced"]["states"]
    assert f"a band-limited projection of {states} states, in place of the circuit" in " ".join(result.output.split())


def test_a_cap_below_the_band_methods_order_can_be_met():
    network = api.read(PACKAGE)
    cap = figures(network, method="band")["order"] - 1

    assert figures(network, path="are", tol=1e-3, order=cap)["order"] <= cap


def test_a_fixed_order_is_as_accurate_as_the_band_methods():
    network = api.read(PACKAGE)

    ours, theirs = (figures(network, method=method, order=26) for method in ("rprbt", "band"))

    assert ours["order"] <= 26 and ours["error"] <= theirs["error"]


def test_a_projection_stands_in_when_the_circuits_solution_would_not_fit(circuit, monkeypatch):
    def require(size, purpose):
        if "Riccati" in purpose and size > 10**5:
            raise NotEnoughMemory(purpose)

    network, _ = circuit("ladder2 1000")
    monkeypatch.setattr(memory, "require", require)

    assert figures(network, path="gare")["balanced"]["system"] == "projection"
    with pytest.raises(NotEnoughMemory):
        figures(network, steps=40)
