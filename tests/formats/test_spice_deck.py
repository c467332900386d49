"""The parsed deck cannot be changed, is not used up, and knows its includes, scripts and fields."""

import dataclasses
import itertools
import pickle
import weakref

import pytest
from spice_reading import contents, write

from rprbt_cli.formats import read, source
from rprbt_cli.formats.read import Choice, Netlist
from rprbt_cli.formats.spice.constants import Constants
from rprbt_cli.formats.spice.syntax.commands import read_commands
from rprbt_cli.formats.spice.syntax.parse import read_deck

LADDER = " | ".join(f"R{j} n{j} n{j + 1} {j + 1} | C{j} n{j} 0 1p" for j in range(60))
MIXED = f"""
.param p=2 | .model m r tc1=0 | .temp 20 30
.subckt cell n0 | {LADDER} | Rp n0 0 {{p}} | L1 n1 0 1n | L2 n2 0 1n | K1 L1 L2 0.5 | .ends
X1 a cell | X2 n3 cell m=2 | {LADDER} | Rk a n0 4k7 | V1 n9 0 pulse(0 1 0 {{2^2*1p}}) | .tran 1p 1n
"""


@pytest.fixture
def netlist(tmp_path):
    return Netlist(write(tmp_path, MIXED), Choice(pins=["a"]))


def flattened(netlist):
    network = netlist.linear()
    return contents(network), network.warnings, network.demands


def constants(netlist):
    every = [Constants(netlist.deck, scope, True) for scope in netlist.deck.top.walk()]
    return [([(rows.names[j], rows.ends(j), rows.value[j]) for j in range(len(rows))], rows.notices) for rows in every]


def test_the_stages_give_the_same_in_any_order(netlist):
    stages = flattened, constants, Netlist.summary
    fresh = {stage: stage(Netlist(netlist.path, netlist.choice)) for stage in stages}
    deck = netlist.deck
    for order in itertools.permutations(stages):
        assert {stage: stage(netlist) for stage in order} == fresh
    assert netlist.deck is deck


def test_each_stage_returns_its_own_notices(netlist):
    assert [notice.topic for notice in netlist.linear().warnings] == ["temperatures", "^", "4k7", "m and K"]
    assert [notice.topic for notice in netlist.deck.notices] == ["temperatures"]
    constants = Constants(netlist.deck, netlist.deck.top, True)
    assert constants.notices == () and constants.disputed.sum() == 1  # a design leaves 4k7 as written


def test_nothing_in_a_deck_can_be_changed(netlist):
    deck = netlist.deck
    top = deck.top
    for record in deck, top, top.cards[0], top.table, deck.dialect, deck.source:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, dataclasses.fields(record)[0].name, None)
    mappings = deck.options, deck.globals, deck.sources, top.parameters, top.subcircuits, top.models["m"].values
    for container in *mappings, top.cards, top.directives, top.cards[0].fields:
        with pytest.raises(TypeError):
            container[0] = None
    for array in top.table.value, top.table.a, top.table.name.words, top.table.nodes.bounds:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_a_network_outlives_its_tables_and_can_be_pickled(netlist, monkeypatch):
    monkeypatch.setattr(read, "LARGE_DECK_CARDS", 0)
    network = netlist.linear()
    table = weakref.ref(netlist.deck.top.table)
    netlist.release()
    assert table() is None
    circuit = pickle.loads(pickle.dumps(network)).circuit
    assert circuit.origin(circuit.voltage_sources.card[0]).evaluate("{3*p}") == 6
    assert contents(netlist.linear()) == contents(network)


def test_includes_are_listed_with_their_files(tmp_path):
    body = """.include sub/a.inc | .lib 'c.lib' TT | .inc nowhere | R1 a 0 1
=== sub/a.inc
.inc b.inc
=== sub/b.inc
R2 a 0 2
=== c.lib
.lib tt | R3 a 0 3 | .endl"""
    deck = read_deck(write(tmp_path, body))
    found = [(each.name, each.section, each.file and each.file.path) for each in deck.includes]
    assert found == [
        ("sub/a.inc", None, str(tmp_path / "sub/a.inc")),
        ("b.inc", None, str(tmp_path / "sub/b.inc")),
        ("c.lib", "tt", str(tmp_path / "c.lib")),
        ("nowhere", None, None),
    ]
    (tmp_path / "sub/b.inc").unlink()
    assert deck.line_at(deck.includes[1].card.position + 1) == "R2 a 0 2"
    assert [deck.line_at(card.position) for card in deck.top.cards] == ["R2 a 0 2", "R3 a 0 3", "R1 a 0 1"]


def written(deck, card):
    return [span and deck.line_at(span.position)[span.start : span.end] for span in deck.spans(card)]


def test_spans_give_each_field_as_it_is_written(tmp_path):
    body = ".inc e.inc |   M1 d,d\tg ; d | * s | +s b \\\\ | nch w = 1u l={a + | + b} $ m=2\n=== e.inc\n* empty"
    deck = read_deck(write(tmp_path, body))
    [card] = deck.top.cards
    assert written(deck, card) == ["M1", "d", "d", "g", "s", "b", "nch", "w = 1u", None]
    assert [span.start for span in deck.spans(card)[:3]] == [2, 5, 7]


@pytest.mark.parametrize("held_bytes", [0, source.HELD_BYTES])
def test_scripts_are_read_with_their_positions(tmp_path, monkeypatch, held_bytes):
    monkeypatch.setattr(source, "HELD_BYTES", held_bytes)
    script = ".control | * no | tran 1n $stop ; op | print v(a) | + v(b) $ why | .endc"
    deck = read_deck(write(tmp_path, f".inc e.inc | {script} | *#run\n=== e.inc\n{LADDER}"), bulk=True)
    block, line = deck.scripts
    expected = [["tran", "1n", "$stop"], ["print", "v(a)", "v(b)"], ["run"]]
    statements = [*block.statements, *line.statements]
    assert [list(card.fields) for card in statements] == [written(deck, card) for card in statements] == expected
    assert [card.fields for card in block.after_semicolons] == [("op",), ("$", "why")]
    assert block.opening in deck.top.directives and line.opening is None


def test_a_deck_that_is_only_run_is_never_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("KIT", str(tmp_path / "kit"))
    body = """.subckt open a | simulator lang=spectre | .lib $KIT/all.lib absent | .control | source more.cir | .endc
=== kit/all.lib
.lib other | .inc ../more.cir | .endl | .lib all.lib other
=== more.cir
.print tran v(a) | * and | + v(b)"""
    path = write(tmp_path, body)
    deck = read_commands(path, (tmp_path / "deck.sp").read_text())
    assert [source.path.rpartition("/")[2] for source in deck.sources.values()] == ["deck.sp", "all.lib", "more.cir"]
    assert deck.top.directives[-1].fields == (".print", "tran", "v(a)", "v(b)")
