"""One random awkward circuit through the command, with the written file judged by a many-digit dense solve."""

import json
from pathlib import Path

import numpy as np
import oracle
from awkward import drawn
from click.testing import CliRunner

from rprbt_cli.cli import rprbt

TOL = 1e-3
DC_TOL = 1e-6
ROUND_OFF = 1e-6
DC = 1e-18  # hertz
USUAL_OHMS = 0.1, 1e4


def trial(seed, flags, folder):
    """Return how the run ended: the method, "no such form", "exit N", "wrong" or "active"; and any details."""
    cards, ports = drawn(seed)
    pins = [node for node in dict.fromkeys(np.ravel(ports).tolist()) if node]
    netlist, model, report = (Path(folder, name) for name in ("in.sp", "out.sp", "out.json"))
    netlist.write_text(oracle.deck(cards, pins))
    model.unlink(missing_ok=True)
    differential = [f"--port={p}:{n}" for p, n in oracle.port_names(ports)] * any(n for _, n in ports)

    result = CliRunner().invoke(
        rprbt, ["reduce", *map(str, (netlist, "-qo", model, "--report", report, *flags)), *differential]
    )

    assert model.exists() == (result.exit_code == 0), seed
    if result.exit_code == 2 and "use --form z" in result.stderr:
        return "no such form", ""
    if result.exit_code:
        return f"exit {result.exit_code}", result.stderr.strip()
    (names, rows) = oracle.parse(model.read_text())
    figures = json.loads(report.read_text())
    assert names == [f"n{pin}" for pin in pins], seed
    fault = _fault(seed, oracle.spice_cards(cards), rows, oracle.port_names(ports), figures.get("error_frequency"))
    return fault or (figures["method"], result.stderr.strip())


def _fault(seed, original, written, ports, worst):
    """Look at DC, at random frequencies from a nanohertz to the top of the band, and above the band.

    In the band, z0 is a usual one, and also a port's own impedance, as far out as the circuit's resistors go.
    """
    if sorted(map(_plain, original)) == sorted(map(_plain, written)):
        return None
    draw = np.random.default_rng(seed)
    ohms = [*USUAL_OHMS, *(float(row[-1]) for row in original if row[0][0] == "r")]
    frequencies = [DC, *10 ** draw.uniform((-9, -4, 0, 4, 7), (-4, 0, 4, 7, 10)), 1e10, 1e13, 1e16]
    beside_worst = [worst * (1 - 1e-5)] if worst else []  # it may be an undamped pole, whose impedance has no bound
    for frequency in frequencies + beside_worst:
        ours = oracle.at_frequency(written, ports, frequency)
        references = USUAL_OHMS
        theirs = oracle.at_frequency(original, ports, frequency) if frequency <= 1e10 else None
        if theirs and frequency not in (DC, *beside_worst):
            reflection = draw.choice(theirs(1e3).diagonal())
            own = 1e3 * abs(1 + reflection) / max(abs(1 - reflection), 1e-16)
            references = [10 ** draw.uniform(-1, 4), float(np.clip(own, min(ohms), max(ohms)))]
        for z0 in references:
            S = ours(z0)
            where = f"at {frequency:.3g} Hz and {z0:.3g} ohm"
            if (excess := max(np.linalg.norm(S, 2) - 1, np.linalg.norm(S - S.T, 2))) > (
                ROUND_OFF if 0.1 <= z0 <= 1e4 else TOL
            ):
                return "active", f"gain or asymmetry {excess:.1e} {where}"
            if theirs and (error := np.linalg.norm(S - theirs(z0), 2)) > (TOL if frequency > DC else DC_TOL):
                return "wrong", f"error {error:.1e} {where}"
    return None


def _plain(row):
    """Return a card without its name. K cards name others, so that two netlists with them seldom compare equal."""
    return row[0][0], *row[1:-1], float(row[-1])
