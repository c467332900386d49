"""Seeded decks whose scripts loop, alter and source, and the comparison of all that they print."""

import os
import random
import re
import subprocess
from pathlib import Path

RELATIVE = 1e-2
FLOOR = 3e-3  # volts, of a drive of one: the default tolerance, at the few terminals that a result passes
PRINTED = re.compile(r"(?m)^(?!Stack)(\S+)\s+=\s+([-+]?\d\S*)")


class Scripted:
    """A line of numbered cards and nodes from `in` to `out`, cells behind it, and a script that uses them."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.size = draw.choice([30, 45, 80])
        self.called = draw.random() < 0.4  # the line is the subcircuit X1
        self.cells = draw.choice([0, 0, 12])
        self.loaded = draw.random() < 0.3  # current sources draw from it, so it may become a model of sources
        self.files = {}
        self.names = 0
        self.option = draw.choice(["rshunt=20k", "rshunt=1e13", "cshunt=2f", "temp=80"] + [""] * 16)

    def line(self):
        draw = self.draw
        nodes = ["a", *(f"n{k}" for k in range(1, self.size)), "out"]
        for k in range(1, self.size + 1):
            yield f"R{k} {nodes[k - 1]} {nodes[k]} {draw.uniform(5, 25):.4g}"
            yield f"C{k} {nodes[k]} 0 {draw.uniform(2, 12):.4g}f"
            if self.loaded and k % 3:
                yield f"I{k} {nodes[k]} 0 pulse(1u {draw.uniform(5, 20):.3g}u 0.2n 0.2n 0.2n 0.3n 1.5n)"

    def circuit(self):
        line = list(self.line())
        if self.called:
            line = [".subckt line a out", *line, ".ends", "X1 a out line"]
        if self.draw.random() < 0.3:
            self.files["line.inc"] = "* the line\n" + "\n".join(line) + "\n"
            line = [f"{self.draw.choice(['.include', '.inc', '.INCLUDE'])} line.inc"]
        cells = [f"Xc{k} m{k} m{k + 1} cell" for k in range(self.cells)]
        if cells:
            cells += [".subckt cell p q rs=50", "R1 p m {rs}", "C1 m 0 10f", "R2 m q 10", ".ends"]
        return [
            ".param load=2k stop=2n top=2g",
            "V1 in 0 dc 1 ac 1 pulse(0 1 0.2n 0.2n 0.2n 1n 3n)",
            "Rs in a 20",
            *line,
            "Rj out m0 10",
            *cells,
            f"Rl m{self.cells} 0 {{load}}",
            *([] if self.loaded else ["D1 0 out dd", ".model dd d"]),
            ".option reltol=1e-5",
            ".tran 10p {stop} 0 4p",
        ]

    def fresh(self):
        self.names += 1
        return f"x{'abcdefghijklmnopqrstuvwxyz'[self.names % 26]}{self.names}"

    def number(self):
        return self.draw.randrange(1, self.size - 4)

    def node(self, number):
        return f"x1.n{number}" if self.called else f"n{number}"

    def card(self, letter, number):
        return f"{letter}.x1.{letter}{number}" if self.called else f"{letter}{number}"

    def measure(self, number=None):
        """Return the lines of one analysis that print a value at an inner node, and one at the output."""
        draw = self.draw
        node = self.node(number or self.number())
        name = self.fresh()
        hertz = draw.choice(["1e6", "1e9", "5e9", "4e10"])
        kinds = [
            ["op", f"print v({node}) v(out)"],
            ["op", f"let {name} = v({node}) - v(out)", f'echo "{name} = $&{name}"'],
            ["op", f"print {node}"],
            ["op", f"set {name} = $curplot", "op", f"print {{${name}}}.v({node})"],
            [f"set {name} = {hertz}", f"ac lin 1 ${name} ${name}", f"print vm({node}) vm(out)"],
            [f"let {name} = {hertz}", f"ac lin 1 $&{name} $&{name}", f"print vm({node}) vm(out)"],
            ["tran 10p 1.5n 0 4p", f"meas tran {name} find v({node}) at=1.1n"],
            [f"set {name} = 5n", f"tran 10p ${name} 0 4p", f"meas tran {name} avg v({node}) from=3n to=5n"],
            ["run", f"meas tran {name} avg v({node})"],
            ["dc v1 0 1 0.5", f"meas dc {name} find v({node}) at=0.75"],
        ]
        return draw.choice(kinds)

    def loop(self, body):
        """Return a loop of some kind over three numbers. `body` takes the text that stands for the number."""
        draw = self.draw
        first = self.number()
        numbers = f"{first} {first + 1} {first + 3}"
        name = self.fresh()
        other = self.fresh()
        count = [f"let {name} = {name} + 1", "end"]
        start = ["setplot const", f"let {name} = {first}"]
        kinds = [
            lambda: [f"foreach {name} {numbers}", *body(draw.choice([f"${name}", f"{{${name}}}"])), "end"],
            lambda: [f"set {other} = ( {numbers} )", f"foreach {name} ${other}", *body(f"{{${name}}}"), "end"],
            lambda: [f"compose {other} values {numbers}", f"foreach {name} $&{other}", *body(f"{{${name}}}"), "end"],
            lambda: [f"set {name} = {first}", *body(f"{{${name}}}")],
            lambda: [
                *start,
                f"while {name} < {first + 3}",
                f'set {other} = "$&{name}"',
                *body(f"{{${other}}}"),
                *count,
            ],
            lambda: [*start, "repeat 2", *body(f"{{$&{name}}}"), *count],
        ]
        return draw.choices(kinds, [3, 2, 2, 2, 1, 1])[0]()

    def alteration(self, number):
        forms = [
            f"alter {self.card('r', number)} = 300",
            f"alter @{self.card('r', number)}[resistance] = 150",
            f"alter {self.card('c', number)} = 200f",
        ]
        return [self.draw.choice(forms)]

    def step(self):
        """Return the lines of one thing that a script does."""
        draw = self.draw
        name = self.fresh()
        kinds = [
            self.measure,
            lambda: [*self.alteration(self.number()), *self.measure()],
            lambda: [*self.loop(self.alteration), *self.measure()],
            lambda: self.loop(lambda number: ["op", f"print v({self.node(number)})"]),
            lambda: [f"foreach {name} 500 5k", f"alterparam load=${name}", "reset", *self.measure(), "end"],
            lambda: ["alterparam stop=6n", "reset", "run", f"meas tran {name} avg v(out) from=4n to=6n"],
            lambda: ["alter @v1[pulse] = [ 0 0.8 0.1n 0.3n 0.3n 0.5n 2n ]", *self.measure()],
            lambda: [f"alias {name} alter {self.card('r', self.number())} = 400", name, *self.measure()],
            lambda: [f"foreach {name} {self.node(self.number())} out", "op", f"print v(${name})", "end"],
        ]
        if self.cells:
            kinds += [lambda: ["alterparam cell rs=400", "reset", *self.measure()]] * 2
        if self.loaded:
            kinds.append(lambda: [f"alter {self.card('i', 3 * draw.randrange(5) + 1)} dc = 1m", *self.measure()])
        lines = draw.choice(kinds)()
        if draw.random() < 0.8:
            return lines
        if draw.random() < 0.5:
            self.files[f"{name}.cmd"] = "\n".join(["*ng_script", ".control", *lines, ".endc", ""])
            return [f"source {name}.cmd"]
        self.files[f"{name}.cmd"] = "\n".join([*lines, ""])
        return [f".include {name}.cmd"]

    def drawn(self):
        """Return the text of each file, by its name. The deck is deck.cir."""
        lines = [line for _ in range(self.draw.randint(1, 3)) for line in self.step()]
        if self.option:
            lines.insert(0, f"option {self.option}")
        script = [".control", *lines, "quit", ".endc"]
        if self.draw.random() < 0.15:
            self.files["script.inc"] = "\n".join(["* the script", *script, ""])
            script = [".include script.inc"]
        circuit = self.circuit()
        return self.files | {"deck.cir": "\n".join(["* a scripted deck", *circuit, *script, ".end", ""])}


def printed(ngspice, path):
    """Return each `name = value` that a deck prints when it is run in its folder, in order."""
    path = Path(path)
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [ngspice, "-b", path.name], cwd=path.parent, capture_output=True, timeout=300, env=environment
    )
    return [(name, float(value)) for name, value in PRINTED.findall(done.stdout.decode(errors="replace"))]


def agree(before, after):
    if [name for name, _ in before] != [name for name, _ in after]:
        return False
    return all(abs(new - old) <= RELATIVE * abs(old) + FLOOR for (_, old), (_, new) in zip(before, after, strict=True))


def trial(seed, folder, ngspice, reduce):
    """Return "agrees", "warned" (of the band, where it does not agree), "wrong", or "no run" if nothing is printed.

    `reduce(input, output)` gives the warnings. The output is in another folder than the input.
    """
    folder = Path(folder)
    (folder / "small").mkdir(parents=True, exist_ok=True)
    for name, text in Scripted(seed).drawn().items():
        (folder / name).write_text(text)
    before = printed(ngspice, folder / "deck.cir")
    if not before:
        return "no run"
    warnings = reduce(folder / "deck.cir", folder / "small" / "deck.cir")
    if agree(before, printed(ngspice, folder / "small" / "deck.cir")):
        return "agrees"
    return "warned" if any("the model holds only up to" in warning for warning in warnings) else "wrong"
