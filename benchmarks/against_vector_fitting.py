"""rprbt against what users would pick instead: a sweep, and scikit-rf's vector fitting with passivity enforcement.

Each side writes a SPICE subcircuit, and both files are judged alike, by ngspice's AC analysis of them. Vector
fitting is given several tries, and is charged only for the one that did best.
"""

import copy
import signal
import subprocess
import time
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting

from rprbt_cli import api

HEADER = ["Tool", "States", "Cards", "Error at 50 Ω", "At any z0", "Largest gain", "Seconds"]
TOL = 1e-3
Z0 = 50.0
REFERENCES = np.logspace(-1, 4, 11)  # ohms
POLE_COUNTS = 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, None  # None leaves the count to `auto_fit`
SWEEP_TOPS = 1, 3, 10  # times fmax; a fit that has seen beyond the band is nearer to passive there
PATIENCE = 20  # CPU seconds for one enforcement; some take many minutes
ENFORCEMENT_BYTES = 5e8  # for one array of the enforcement, which holds a complex states × states matrix per sample


@dataclass(frozen=True)
class Attempt:
    fit: VectorFitting
    error: float  # at the sweep's own points in the band
    seconds: float  # of this attempt alone, with its sweep

    @property
    def order(self):
        return self.fit.get_model_order(self.fit.poles)


def compare(path, fmax, folder):
    """Yield rows for RPRBT, the smallest and the least active of the accurate fits, and the best enforced fit."""
    network = api.read(path)
    start = time.process_time()
    result = api.reduce(network, method="rprbt", fmax=fmax, tol=TOL, threads=1)
    api.write(result, folder / "model.sp")
    seconds = time.process_time() - start
    yield "RPRBT", api.figures(result)["order"], *judged(folder / "model.sp", network, fmax), f"{seconds:.2f}"

    with warnings.catch_warnings(action="ignore"):
        fits = [fit for top in SWEEP_TOPS for fit in fitted(network, fmax, top)]
        tries = [made_passive(fit, fmax, keep_dc) for fit in fits for keep_dc in (True, False)]
    enforced = [attempt for attempt in tries if attempt]
    smallest = min(fits, key=lambda attempt: (max(attempt.error, TOL), attempt.order))
    least_active = min(fits, key=lambda attempt: (max(attempt.error, TOL), excess_gain(attempt.fit, fmax)))
    least_harmed = min(enforced, key=lambda attempt: max(attempt.error, excess_gain(attempt.fit, fmax)), default=None)
    for tool, best in (("Fit, smallest", smallest), ("Fit, least gain", least_active), ("Fit, enforced", least_harmed)):
        if best is None:
            yield tool, *[""] * 5, f"over {PATIENCE}"
            continue
        best.fit.write_spice_subcircuit_s(str(folder / "model.sp"), fitted_model_name=network.name)
        states = f"{best.order} × {len(network.ports)}"
        yield tool, states, *judged(folder / "model.sp", network, fmax), f"{best.seconds:.2f}"


def fitted(network, fmax, top):
    """Sweep up to `top` times fmax. Return the two smallest fits within the tolerance, or else the most accurate."""
    start = time.process_time()
    f = np.unique(np.concatenate([np.geomspace(fmax / 1e8, top * fmax, 201), np.linspace(0, top * fmax, 201)]))
    sweep = skrf.Network(f=f, f_unit="Hz", s=api.evaluate(network, f, z0=Z0, threads=1), z0=Z0)
    sweeping = time.process_time() - start
    attempts = []
    for count in POLE_COUNTS:
        start = time.process_time()
        fit = VectorFitting(sweep)
        if count is None:
            fit.auto_fit(target_error=TOL)
        else:
            fit.vector_fit(n_poles_real=count // 2, n_poles_cmplx=count // 4, init_pole_spacing="log")
        attempts.append(Attempt(fit, fitting_error(fit, fmax), sweeping + time.process_time() - start))
        if len(accurate := [attempt for attempt in attempts if attempt.error <= TOL]) == 2:
            break
    return accurate or [min(attempts, key=lambda attempt: attempt.error)]


def made_passive(attempt, fmax, keep_dc):
    """Return the fit after passivity enforcement, or None if that takes too long."""
    start = time.process_time()
    fit = copy.deepcopy(attempt.fit)
    states = attempt.order * fit.network.nports
    samples = min(1000, int(ENFORCEMENT_BYTES / (16 * states**2)))
    try:
        with cpu_limit(PATIENCE):
            if not fit.is_passive():
                fit.passivity_enforce(n_samples=samples, preserve_dc=keep_dc)
    except TimeoutError:
        return None
    return Attempt(fit, fitting_error(fit, fmax), attempt.seconds + time.process_time() - start)


@contextmanager
def cpu_limit(seconds):
    def expire(*_):
        raise TimeoutError

    signal.signal(signal.SIGVTALRM, expire)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def fitting_error(fit, fmax):
    sweep = fit.network
    return largest_norm((response(fit, sweep.f) - sweep.s)[sweep.f <= fmax])


def excess_gain(fit, fmax):
    """Return max ‖S‖₂ − 1 up to a hundred times fmax. `is_passive` cannot rank fits: it passes some active ones."""
    return largest_norm(response(fit, np.geomspace(fmax / 1e8, 100 * fmax, 3001))) - 1


def response(fit, frequencies):
    ports = range(fit.network.nports)
    return np.array([[fit.get_model_response(i, j, frequencies) for j in ports] for i in ports]).transpose(2, 0, 1)


def judged(model, network, fmax):
    """Return a file's cards, its errors in the band, and its largest ‖S‖₂ up to a hundred times the band's top."""
    cards = sum(line[:1].isalpha() for line in model.read_text().splitlines())
    frequencies, S = simulated(model, network.name, len(network.ports), fmax)
    in_band = frequencies <= fmax
    exact = api.evaluate(network, frequencies[in_band], z0=Z0)
    at_any = max(largest_norm(renormalised(S[in_band], z0) - renormalised(exact, z0)) for z0 in REFERENCES)
    return cards, f"{largest_norm(S[in_band] - exact):.1e}", f"{at_any:.1e}", f"{largest_norm(S):.7g}"


def simulated(model, name, ports, fmax):
    """Return frequencies and S from ngspice. Copy j of the subcircuit is driven at its port j, through Z0."""
    lines = ["* scattering", f".include {model.name}"]
    probes = []
    for j in range(ports):
        nodes = [f"n{j}_{i}" for i in range(ports)]
        lines.append(f"X{j} {' '.join(nodes)} {name}")
        lines.append(f"I{j} 0 {nodes[j]} dc 0 ac {2 / Z0}")
        lines += [f"R{node} {node} 0 {Z0}" for node in nodes]
        probes += nodes
    sweep = f"ac dec 300 {fmax / 1e8} {fmax * 100}"
    lines += [".control", "set numdgt=15", sweep, f"wrdata s.txt {' '.join(probes)}", "quit", ".endc", ""]
    model.with_suffix(".cir").write_text("\n".join(lines))
    subprocess.run(["ngspice", "-b", model.with_suffix(".cir").name], cwd=model.parent, capture_output=True, check=True)
    data = np.loadtxt(model.with_name("s.txt"))
    voltages = (data[:, 1::3] + 1j * data[:, 2::3]).reshape(-1, ports, ports)
    return data[:, 0], voltages.mT - np.eye(ports)


def renormalised(S, z0):
    """Return (I − γ S)⁻¹(S − γ I), which moves S from Z0 to z0."""
    gamma = (z0 - Z0) / (z0 + Z0)
    one = np.eye(S.shape[-1])
    return np.linalg.solve(one - gamma * S, S - gamma * one)


def largest_norm(S):
    return np.linalg.norm(S, 2, axis=(1, 2)).max()
