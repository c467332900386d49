"""The same transient in ngspice, on an original power grid and on its model."""

import subprocess
import time

import numpy as np


def simulate(subcircuit, ports):
    """Draw a current pulse from each port in turn; return the seconds and the port voltages every 10 ps."""
    nodes = [f"p{j}" for j in range(ports)]
    deck = subcircuit.with_suffix(".cir")
    data = subcircuit.with_suffix(".txt")
    loads = [f"I{node} {node} 0 pulse(0 0.1 {0.2 + 0.3 * j:g}n 100p 100p 200p 3n)" for j, node in enumerate(nodes)]
    script = [".control", "tran 10p 10n", "linearize", f"wrdata {data.name} {' '.join(nodes)}", "quit", ".endc"]
    deck.write_text(
        "\n".join(["* loads", f".include {subcircuit.name}", f"X1 {' '.join(nodes)} mesh", *loads, *script, ""])
    )
    start = time.perf_counter()
    subprocess.run(["ngspice", "-b", deck.name], cwd=deck.parent, capture_output=True, check=True)
    return time.perf_counter() - start, np.loadtxt(data)[:, 1::2]


def compare(original, reduced, ports):
    (slow, before) = simulate(original, ports)
    (quick, after) = simulate(reduced, ports)
    difference = (abs(after - before).max(axis=0) / abs(before).max(axis=0)).max()
    return f"{slow:.1f}", f"{quick:.2f}", f"{slow / quick:.0f}", f"{difference:.2%}"
