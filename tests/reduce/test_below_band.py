"""The tolerance from DC, and the warnings where a band or an order leaves a model wrong."""

import re
import subprocess
from pathlib import Path

import numpy as np
import oracle
import pytest

from rprbt_cli.formats.spice.write import subcircuit
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp
from rprbt_cli.reduce.plan import reduce_by_projection, reduce_parasitics
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.below_band import settled_below
from rprbt_cli.verify.original import Original


def heat_sink(scale=1.0, first=1):
    """A Cauer ladder of twenty layers, with time constants from 60 µs to a minute, times `scale`."""
    cards = [("C", first + n, 0, scale * 0.002 * 1.7**n) for n in range(20)]
    return cards + [("R", first + n, (first + n + 1) * (n < 19), 0.03 * 1.13**n) for n in range(20)]


def fast_line(sections=30):
    return [card for n in range(1, sections + 1) for card in (("R", n, n + 1, 10.0), ("C", n + 1, 0, 1e-14))]


SLOW = {  # cards, and where they act: hertz and ohms
    "picoseconds": (heat_sink(1e-12), 1e10, 0.3),
    "seconds": (heat_sink(), 1.0, 0.3),
    "days": (heat_sink(1e4), 1e-5, 1.0),
    "soakage behind a teraohm": ([*fast_line(), ("R", 31, 32, 1e12), ("C", 32, 0, 1e-9)], 1e-3, 1e12),
    "leakage beside soakage": ([*fast_line(), ("R", 1, 0, 1e12), ("R", 9, 32, 1e12), ("C", 32, 0, 1e-6)], 1e-7, 1e12),
    "a magnet": ([*fast_line(), ("L", 1, 32, 1.0), ("R", 32, 0, 1e-5)], 1e-6, 1e-5),
    "a slow series resonance": ([*fast_line(), ("L", 1, 32, 0.1), ("R", 32, 33, 1.0), ("C", 33, 0, 1e-3)], 15.9, 1.0),
    "a slow tank": (
        [*fast_line(), ("R", 31, 32, 50.0), ("L", 32, 0, 1e-3), ("C", 32, 0, 1e-3), ("R", 32, 0, 30.0)],
        159.2,
        300.0,
    ),
}


def true_error(cards, outcome, frequencies, z0):
    lines = subcircuit("dut", oracle.network(cards, [1]).pins, outcome.model.subcircuit(), [])
    both = oracle.spice_cards(cards), oracle.parse("\n".join(line.rstrip() for line in lines))[1]
    return max(abs(np.subtract(*(oracle.scattering(r, [("n1", "0")], f, z0) for r in both))).max() for f in frequencies)


@pytest.mark.parametrize("name", SLOW)
def test_the_tolerance_holds_from_dc(name):
    cards, frequency, z0 = SLOW[name]

    outcome = reduce_by_projection(oracle.network(cards, [1]), Settings(from_dc=True, style="sources"))

    frequencies = np.minimum(frequency * np.geomspace(1e-3, 1e3, 13), 1e10)
    assert true_error(cards, outcome, frequencies, z0) <= 1e-3
    assert not outcome.remarks.warnings


def test_a_fast_circuit_keeps_its_band_without_a_solve():
    system = stamp(oracle.network(fast_line(), [1]).circuit, np.array([[1, 0]]))
    original = Original(system, Structure(system), Settings())

    assert settled_below(original, 2e-5) == original.band[0]
    assert not original.samples


def test_a_heat_sink_warms_as_the_original_does(cli, ngspice):
    Path("sink.sp").write_text(oracle.deck(heat_sink(), [1]))

    def kelvin(model):
        step = "I1 0 j pwl(0 0 1u 10)\nX1 j dut\n.tran 0.1m 20m\n.meas tran t find v(j) at=10m"
        Path("bench.cir").write_text(f"* 10 W\n.include {model}\n{step}\n.end\n")
        printed = subprocess.run([ngspice, "-b", "bench.cir"], capture_output=True, text=True, check=True).stdout
        return float(re.search(r"^t\s+=\s+(\S+)", printed, re.M)[1])

    assert cli("reduce", "sink.sp", "-o", "model.sp", "--style", "sources").exit_code == 0
    assert kelvin("model.sp") == pytest.approx(kelvin("sink.sp"), rel=2e-3)


def test_the_warning_for_fmin_gives_a_true_error_and_the_remedy():
    outcome = reduce_by_projection(oracle.network(heat_sink(), [1]), Settings())

    (warning,) = outcome.remarks.warnings
    error, frequency = map(float, re.search(r"least (\S+) at (\S+) Hz", warning).groups())
    found = max(true_error(heat_sink(), outcome, [frequency], z0) for z0 in np.geomspace(0.03, 3, 9))
    assert 0.7 * found < error <= found
    assert "lower --fmin" in warning


def test_fmin_draws_no_warning_where_nothing_happens_below_it():
    assert not reduce_by_projection(oracle.network(fast_line(), [1]), Settings()).remarks.warnings


def test_many_pieces_give_one_warning_and_none_from_dc():
    cards = [*heat_sink(), *heat_sink(10, first=21), *heat_sink(100, first=41)]
    network = oracle.network(cards, [1, 21, 41])

    given, from_dc = (
        reduce_parasitics(network.circuit, network.ports, Settings(method="band", from_dc=choice))
        for choice in (False, True)
    )

    assert len(given.remarks.warnings) == 1 and "below --fmin" in given.remarks.warnings[0]
    assert not from_dc.remarks.warnings and from_dc.order > given.order
    useless = reduce_parasitics(
        network.circuit, network.ports, Settings(method="band", order=1, tol=None, from_dc=True)
    )
    assert (
        len(useless.remarks.warnings) == 1
        and f"error of {useless.accuracy.error:.2g} at" in useless.remarks.warnings[0]
    )


def test_a_useless_order_warns_even_when_quiet(cli):
    Path("sink.sp").write_text(oracle.deck(heat_sink(), [1]))

    useless, good = (cli("reduce", "sink.sp", "-qo", "model.sp", "--order", order) for order in (1, 14))

    assert useless.exit_code == 0 and "does not behave like the original; raise --order" in useless.stderr
    assert good.exit_code == 0 and not good.stderr


def test_a_circuit_that_needs_no_states_draws_no_warning_on_its_order():
    outcome = reduce_by_projection(
        oracle.network([("R", 1, 2, 5.0), ("R", 2, 0, 7.0)], [1]), Settings(order=4, tol=None)
    )

    assert outcome.order == 0 and not outcome.remarks.warnings
