"""Random linear circuits with every kind of source, and their results in ngspice."""

import subprocess

import numpy as np

STOP = 10e-9


def waveform(draw, kind, size, letter="I"):
    """The fields of a source of one kind, with values of about this size."""
    a, b, c = (f"{size * draw.uniform(-1, 1):.5g}" for _ in range(3))
    delay = f"{draw.uniform(0.2, 2):.3f}n"
    edge = f"{draw.uniform(0.3, 1):.3f}n"
    rest = " 0 20n 40n" if letter == "V" else ""  # versions of ngspice differ on a V card's default width and period
    return {
        "dc": f"dc {a}",
        "ac": f"{a} ac {abs(float(b))} {draw.uniform(-180, 180):.1f}",
        "pulse": f"pulse({a}, {b}, {delay}, {edge}, {edge}, 1n, 4n)",
        "defaults": f"pulse({a} {b} {delay} {edge}{rest})",
        "sin": f"dc {c} sin({a} {b} {draw.uniform(100, 500):.0f}meg {delay} 1e8 40) ac {size}",
        "exp": f"EXP ({a} {b} {delay} {edge} 5n 1n)",
        "pwl": f"pwl({delay} {a} 3n {b} 4.5n {c} 6n {a})",
    }[kind]


KINDS = ("dc", "ac", "pulse", "defaults", "sin", "exp", "pwl")


def random_cards(seed, side=16):
    """A mesh on the nodes n0 … with some coupled inductors, and a V and an I source of each kind, many floating.

    One voltage source is in series with the node `p`, and one ties `q` to ground through a small resistor.
    """
    draw = np.random.default_rng(seed)
    count = side * side
    pairs = [(k, k + step) for k in range(count) for step in (1, side) if k + step < count]
    cards = [f"R{j} n{a} n{b} {draw.uniform(0.5, 5):.4g}" for j, (a, b) in enumerate(pairs)]
    cards += [f"C{k} n{k} 0 {draw.uniform(0.1, 1):.4g}p" for k in range(count)]
    for j, kind in enumerate(KINDS):
        a, b, c, d = draw.choice(count, 4, replace=False)
        far = f"n{b}" if j % 2 else "0"
        cards += [f"V{j} a{j} {far} {waveform(draw, kind, 1.0, 'V')}", f"Ra{j} a{j} b{j} {draw.uniform(3, 20):.4g}"]
        cards += [f"L{j} b{j} n{a} {draw.uniform(0.5, 3):.4g}n", f"Ca{j} a{j} n{c} 0.3p"]
        cards += [f"I{j} n{c} {f'n{d}' if j % 3 else '0'} {waveform(draw, kind, 0.05)}"]
    cards += ["K1 L0 L1 0.4", f"Vp p n5 {waveform(draw, 'pulse', 0.3)}", "Vq q0 0 0.5", "Rq q0 q 2", "Vz q n77 0"]
    return "\n".join(cards) + "\n"


def script(probes, tran=f"10p {STOP} 0 10p"):
    """Lines that run op, ac and tran, and write the probes of each to a file."""
    runs = {"op": "op", "ac": "ac dec 4 1k 5g", "tran": f"tran {tran}"}
    lines = [f"{command}\nwrdata {name}.txt {' '.join(probes)}" for name, command in runs.items()]
    return "\n".join([".control", "set wr_singlescale", "set numdgt=15", *lines, "quit", ".endc", ".end", ""])


def simulated(ngspice, deck):
    """The op values, AC phasors, and transient (times, values) of a deck that ends in `script`."""
    done = subprocess.run([ngspice, "-b", deck.name], cwd=deck.parent, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "rror" not in done.stdout + done.stderr, done.stdout + done.stderr
    op, ac, tran = (np.loadtxt(deck.parent / f"{name}.txt", ndmin=2) for name in ("op", "ac", "tran"))
    return op[0, 1:], ac[:, 1::2] + 1j * ac[:, 2::2], (tran[:, 0], tran[:, 1:])


def differences(original, reduced):
    """The error in the operating point in volts, in AC over each frequency's largest, and in time over the swing."""
    (times, before) = original[2]
    (own_times, after) = reduced[2]
    after = np.array([np.interp(times, own_times, column) for column in after.T]).T
    sizes = abs(original[1]).max(axis=1)
    ac = abs(original[1] - reduced[1]).max(axis=1) / np.maximum(sizes, 1e-2 * sizes.max() or 1)
    return abs(original[0] - reduced[0]).max(), ac.max(), abs(after - before).max() / np.ptp(before, axis=0).max()


def tiled(side=8, amps="1m", extra=""):
    """The cards of a grid of tiles with loads inside, in rows that are subcircuits too. Supplies feed two corners."""

    def nodes(stem):
        return " ".join(f"{stem}{k}" for k in range(side + 1))

    cells = [f"Xc{k} u{k} u{k + 1} d{k} d{k + 1} tile at={k % 3 + 1}n" for k in range(side)]
    rows = [f"Xr{j} {nodes(f'g{j}_')} {nodes(f'g{j + 1}_')} row" for j in range(side)]
    tile = [f"R{pin} {pin} mid {ohms}" for pin, ohms in zip("abcd", (1, 2, 1.5, "{2*0.6}"), strict=True)]
    tile += ["Resr mid cap 3", "C1 cap 0 2p", f"I1 mid 0 pulse(0 {amps} {{at}} 0.5n 0.5n 1n 5n)"]
    supplies = ["V1 s 0 1.1", "Rs s t 0.2", "Ls t g0_0 0.3n", f"Rt s g{side}_{side} 2", "Iac g3_3 0 ac 1m"]
    lines = [".subckt tile a b c d at=1n", *tile, ".ends", f".subckt row {nodes('u')} {nodes('d')}", *cells, ".ends"]
    return "\n".join([*lines, *rows, *supplies, extra, ""])


def die(side=14, load=lambda draw: f"pulse(0.1m 2m {draw.integers(1, 5)}n 0.3n 0.3n 0.5n 4n)"):
    """Two meshes, on the nodes v0 … and g0 …, with decoupling and loads between them. Nothing touches ground."""
    draw = np.random.default_rng(0)
    count = side * side
    pairs = [(k, k + step) for k in range(count) for step in (1, side) if k + step < count]
    cards = [
        f"R{net}{j} {net}{a} {net}{b} {draw.uniform(0.2, 1):.3f}" for net in "vg" for j, (a, b) in enumerate(pairs)
    ]
    cards += [f"C{k} v{k} g{k} {draw.uniform(1, 3):.3f}p\nI{k} v{k} g{k} {load(draw)}" for k in range(count)]
    return "\n".join(cards) + "\n"


def own_pwl(draw):
    times = np.sort(draw.choice(np.arange(1, 40), 5, replace=False))
    return f"pwl(0 0.1m {' '.join(f'{time / 5}n {draw.uniform(0, 3):.3f}m' for time in times)})"
