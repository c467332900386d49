"""The fast route reads what the card-by-card route reads, from text in any encoding."""

import gzip
import io
import os
import random

import numpy as np
import pytest
from spice_reading import contents, read_network, write

from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.errors import InputError
from rprbt_cli.formats import text
from rprbt_cli.formats.spice.dialects import DIALECTS
from rprbt_cli.formats.spice.flatten import origins
from rprbt_cli.formats.spice.network import linear_hierarchy, spice_network
from rprbt_cli.formats.spice.syntax import parse
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.formats.spice.syntax.parse import read_deck

NODES = ["0", "gnd", "a", "A", "n_1234567", "N_12345678", "x/y:1[2]", "x/y:1<2>", r"\$I3.$0", "long" * 20, "7", "07"]
VALUES = ["1", "2.5", "1e-3", ".5E+2k", "3meg", "10mOhm", "1pF", "5aF", "0", "1.2345678901234567e-10", "+7", "1e"]
ODD_NODES = ["n(1)", "$G_v", "\u00e4", "a;b", "p//q", "b\x01", "load", "1$"]
ODD_VALUES = [
    "4k7",
    "1\u00b5",
    "{p}",
    "'2'",
    "1d2",
    "2mil",
    "1 m=2",
    "1 ; x=1",
    "2 $ c",
    "3 // c",
    "1;c",
    "0" * 40 + "1",
]
ODD_LINES = ["", "* R0 a 0 1", "  * x", "; c", "$ c", ".op", ".control\nR1 a 0 1\nR1 a 0 1\nrun\n.endc", ".inc empty"]
GAPS = ["\n+ ", "\n\n* c\n  +", " \\\\\n", " \\\\ ; c\n* c\n", "\t", "  ", ",", "\u00a0"]


def random_deck(draw, odd):
    def pick(usual, unusual):
        return draw.choice(unusual if draw.random() < odd else usual)

    lines = [".param p=2", "R0 a 0 1"]
    inductors = []
    for j in range(1, 150):
        kind = draw.choice("RRrCcLlVIK")
        fields = [f"{kind}{j}", pick(NODES, ODD_NODES[:3]), pick([f"n{j // 2}", *NODES], ODD_NODES[:3])]
        if kind == "K":
            if len(inductors) < 2:
                continue
            fields[1:] = *draw.sample(inductors, 2), pick(["0.01", "-1e-2"], ["k=0.02", "{p/100}"])
        elif kind in "VI":
            fields += [pick(["", "0", "dc 1 ac 1", "pulse(0, 1, 2n)"], ["1 Rser=2", "pwl 0 0 r=0", "portnum 1"])]
        else:
            fields += [pick(VALUES, [*ODD_VALUES, f"{kind}=3k", f"{kind}='1e-2'"])]
        inductors += fields[:1] * (kind in "Ll")
        lines += [pick([""], ["", " "]) + "".join(field + pick(" ", GAPS) for field in fields[:-1]) + fields[-1]]
        if draw.random() < odd:
            lines.append(draw.choice(ODD_LINES))
    if draw.random() < 0.3:
        lines.insert(
            draw.randrange(len(lines)),
            f"R{draw.randrange(200)} a {pick(ODD_NODES, NODES)} {pick(VALUES, ['-1', '1-'])}",
        )
    return "\n".join(lines)


def outcome(path, dialect, bulk):
    try:
        deck = read_deck(path, dialect, bulk=bulk)
        network = spice_network(deck, linear_hierarchy(deck, None, True, False), (), ["a"], False)
        warnings = ensure_passive(network.circuit)[1]
    except InputError as error:
        return str(error)
    circuit = network.circuit
    cards = [*circuit.voltage_sources.card_numbers(), *circuit.current_sources.card_numbers()]
    return contents(network), [circuit.origin(card)[:3] for card in cards], sorted([*network.warnings, *warnings])


@pytest.mark.parametrize("seed", range(12))
def test_both_routes_give_the_same_network_or_the_same_refusal(tmp_path, monkeypatch, seed):
    draw = random.Random(seed)
    monkeypatch.setattr(parse, "BULK_LINES", 2)
    monkeypatch.setattr(text, "CHUNK_BYTES", draw.choice([200, 1000, 1 << 20]))
    (tmp_path / "empty").write_text("* nothing\n\n")
    read = 0
    for dialect in ("auto", "auto", *DIALECTS):
        path = write(tmp_path, random_deck(draw, draw.choice([0, 0.01, 0.1])))
        slow = outcome(path, dialect, False)
        assert outcome(path, dialect, True) == slow
        read += not isinstance(slow, str)
    assert read


def test_plain_cards_make_no_objects_even_among_odd_ones(tmp_path):
    plain = "R{0} a{0} b{0} 1.5k | L{0} b{0} 0 l=1nH | K{0} L{0} L0 .01 | V{0} x/{0} 0"
    plain += " | I{0} a{0} 0 pwl(0 0) | C{0} a 0 2aF"
    body = " | ".join(f"{plain.format(j)} $ m1 | Rx{j} a 0 {{2*{j}}}" for j in range(100))
    scope = read_deck(write(tmp_path, f".subckt s a | {body} | .ends"), bulk=True).top.subcircuits["s"]
    assert (len(scope.table), len(scope.cards)) == (599, 101)  # one of the 2aF is kept apart to be warned of


@pytest.mark.parametrize(
    ("card", "words"),
    [
        ("r7 a 0 1", "also used at .*deck.sp:9;"),
        ("Rn a 0 -1", "negative"),
        ("Rn a 0 1e", None),
        ("K1 L1 L2 .5", "L1 is not"),
    ],
)
def test_the_fast_route_keeps_line_numbers(tmp_path, monkeypatch, card, words):
    monkeypatch.setattr(text, "CHUNK_BYTES", 2000)
    lines = [f"R{j} a n{j} 1" for j in range(1000)]
    path = write(tmp_path, "\n".join([*lines[:700], card, *lines[700:]]))
    if words is None:
        assert read_network(path, pins=["a"]).circuit.cards == 1001
        return
    with pytest.raises(InputError, match=f"deck.sp:702: .*{words}"):
        read_network(path, pins=["a"])


@pytest.mark.parametrize("hash_bits", [0, 3, 64])
def test_names_that_share_a_hash_stay_apart(monkeypatch, hash_bits):
    hashes = Names.hashes
    mask = np.uint64((1 << 64) - (1 << 64 - hash_bits))
    monkeypatch.setattr(Names, "hashes", lambda self: hashes(self) & mask)
    draw = random.Random(1)
    names = [
        draw.choice(["", "prefix__"]) + "".join(draw.choices("aA[{\u00e4\u00c4", k=draw.randint(1, 4)))
        for _ in range(3000)
    ]
    first = {}
    expected = [first.setdefault(name.encode().lower(), j) for j, name in enumerate(names)]
    assert Names.of(names).first_occurrences().tolist() == expected


CLEAN = "* 10 \u00b5m line\n.subckt s a b\nR1 a n\u00e4 1k\nL1 n\u00e4 b\n+ 2\u00b5\nC1 b 0 1p\n.ends\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_line_ends_and_gzip_change_nothing(tmp_path, monkeypatch, encoding, end, pack):
    monkeypatch.setattr(text, "CHUNK_BYTES", 7)
    (tmp_path / "saved").write_bytes(pack(CLEAN.replace("\n", end).encode(encoding)))
    assert text.TextFile(str(tmp_path / "saved")).read() == CLEAN
    assert read_network(str(tmp_path / "saved")).circuit.inductors.value.tolist() == [2e-6]


def test_each_file_has_its_own_encoding(tmp_path):
    (tmp_path / "part.inc").write_bytes("L1 n\u00e4 0 2\u00b5\n".encode("cp1252"))
    (tmp_path / "top.sp").write_bytes("* t\nR1 a n\u00e4 1\n.inc part.inc".encode("utf-16"))
    network = read_network(str(tmp_path / "top.sp"), pins=["a"])
    assert (network.circuit.nodes, network.circuit.inductors.value.tolist()) == (3, [2e-6])


def test_a_pipe_is_read_like_a_file():
    reader, writer = os.pipe()
    os.write(writer, CLEAN.encode())
    os.close(writer)
    assert read_network(f"/dev/fd/{reader}").circuit.cards == 3
    os.close(reader)


def test_letter_case_blank_lines_and_the_title_change_nothing(tmp_path):
    body = CLEAN.partition("\n")[2].replace("\u00e4", "a").replace("\u00b5", "u")
    clean = contents(read_network(write(tmp_path, body)))
    for title in ("", "\n\n", "Model of R1, rev. 2\n"):
        assert contents(read_network(write(tmp_path, body.upper().replace("\n", "\n \n"), title=title))) == clean


def test_standard_input_can_be_read_twice(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    first = read_network("-")
    second = read_network("-")
    assert contents(first) == contents(second)
    assert (first.circuit.cards, first.files) == (3, ())


def test_packed_names_and_lines_come_back_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(origins, "PACKED_CARDS", 7)
    monkeypatch.setattr(origins, "COMPRESSED_FROM", 10)
    names = [f"R{j}" + "_long" * (j % 5) for j in range(200)]
    body = " | ".join(f"{name} a 0 {j + 1} | C{j} a 0 1p" + " m=2" * (j % 9 == 0) for j, name in enumerate(names))
    circuit = read_network(write(tmp_path, body), pins=["a"]).circuit

    for j in random.Random(0).sample(range(200), 200):
        found = (circuit.origin(group.card[j])[:2] for group in (circuit.resistors, circuit.capacitors))
        assert [*found] == [(names[j], f"{tmp_path}/deck.sp:{2 * j + 2}"), (f"C{j}", f"{tmp_path}/deck.sp:{2 * j + 3}")]


def test_reading_reports_the_share_done(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 1000)
    path = write(tmp_path, " | ".join(f"R{j} a 0 1" for j in range(1000, 1400)))
    shares = []
    parse.read_deck(path, progress=lambda stage, detail: shares.append(detail.done))
    assert shares == pytest.approx([1000 * j / os.path.getsize(path) for j in range(1, 5)])
