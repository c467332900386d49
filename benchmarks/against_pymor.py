"""RPRBT against pyMOR's dense PRBT, in one process, on a ladder of index 1."""

import time

import numpy as np
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.bt import PRBTReductor

from rprbt_cli import api
from rprbt_cli.mna.dynamics import States
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp

FREQUENCIES = np.geomspace(1e4, 1e10, 120)
TIME_UNIT = 1e-9  # pyMOR gets the state equation in nanoseconds, where its entries are near 1


def error(Z, reference):
    """Return the largest ‖S − S_reduced‖₂ over the frequencies and a z0 for each half decade."""
    one = np.eye(Z.shape[-1])
    changes = (
        2 * z0 * (np.linalg.inv(Z + z0 * one) - np.linalg.inv(reference + z0 * one)) for z0 in np.logspace(-2, 2, 9)
    )
    return max(np.linalg.norm(change, 2, axis=(1, 2)).max() for change in changes)


def compare(path, orders=(10, 15)):
    """Yield a row for each order. Our time includes stamping and verification; pyMOR's is its reductor alone."""
    set_log_levels({"pymor": "ERROR"})
    network = api.read(path)
    system = stamp(network.circuit, network.ports)
    states = States(system, Structure(system))
    reference = api.evaluate(network, FREQUENCIES, parameter="z")
    A = TIME_UNIT * states.solve_E(states.multiply(np.eye(len(states.b))))
    b = np.sqrt(TIME_UNIT) * states.b
    for order in orders:
        start = time.perf_counter()
        theirs = PRBTReductor(LTIModel.from_matrices(A, states.sign * b, b.T, states.laurent.M0)).reduce(order)
        their_time = time.perf_counter() - start
        our_times = []
        for _ in range(3):
            start = time.perf_counter()
            ours = api.reduce(network, method="rprbt", order=order)
            our_times.append(time.perf_counter() - start)
        responses = (
            theirs.transfer_function.freq_resp(2 * np.pi * FREQUENCIES * TIME_UNIT),
            api.evaluate(ours, FREQUENCIES, parameter="z"),
        )
        our_time = np.median(our_times)
        times = f"{their_time:.1f}", f"{our_time:.3f}", f"{their_time / our_time:.0f}"
        yield order, *times, *(f"{error(Z, reference):.2e}" for Z in responses)
