"""The analysis of what a deck uses, the edits, and the promise that no step changes what it is given."""

from pathlib import Path

import numpy as np
import pytest
from benches import wire
from sourced import tiled

from rprbt_cli.design.apply_edits import apply_edits
from rprbt_cli.design.driver import PASSES, reduce_deck
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.files import Files
from rprbt_cli.design.passes.contract import Remaining
from rprbt_cli.design.route import AtPorts, InPlace, choose_route
from rprbt_cli.design.selection.select import select_parasitics
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats import read
from rprbt_cli.formats.read import Choice, Netlist
from rprbt_cli.formats.spice.syntax.variables import ANY_TEXT
from rprbt_cli.run.request import settings_from
from rprbt_cli.support.settings import silent

FINGERS = "".join(f"M{j} d w{j} 0 0 nch w=1u l=0.1u\n" for j in range(1, 12))
CELL = f".subckt cell a b d\n{wire('a', 'b')}{FINGERS}.ends\n.model nch nmos\n"
TILES = tiled() + ".tran 10p 10n\n.print tran v(g4_4)\n"


@pytest.fixture
def netlist_of(tmp_path):
    def netlist(cards):
        Path(tmp_path, "in.sp").write_text(f"* title\n{cards}")
        return Netlist(str(tmp_path / "in.sp"), Choice())

    return netlist


@pytest.mark.parametrize(
    ("lines", "name", "is_altered"),
    [
        (".print tran v(N5)", "n5", False),
        (".meas tran t when v(n5)=1", "n5", False),
        (".control\nprint @r7[i]\n.endc", "r7", False),
        (".ic v(n5)=1", "n5", True),
        ("B1 p 0 v=2*v(n5)", "n5", True),
        (".control\nalter r7=5\n.endc", "r7", True),
        ("*#alter r7=5", "r7", True),
        (".end\n.print tran v(n5)", "n5", True),
    ],
)
def test_a_line_reads_a_name_or_may_alter_it(netlist_of, lines, name, is_altered):
    deck = netlist_of(f"R7 n5 0 1\n{lines}\n").deck
    uses = Uses(deck)
    assert (name in uses.altered(deck.top).local) == is_altered
    assert (name in uses.read(deck.top).local) != is_altered


def test_paths_and_script_variables_reach_beyond_the_scope(netlist_of):
    deck = netlist_of("R1 a 0 1\n.control\nprint v(x1.x2.mid) v(n$k) v(*)\n.endc\n").deck
    names = Uses(deck).read(deck.top)
    assert {"x2.mid", "mid"} <= names.inner
    assert names.patterns == {f"n{ANY_TEXT}"}


def test_signals_are_found_in_a_deck_whose_cards_cannot_be_taken_apart(netlist_of):
    lines = "M1 too few\n.print ac vdb(a,b)\n.control\nmeas tran Delay when v(out)=1\nplot v(c) xlimit 0 1\n.endc\n"
    signals = Uses(netlist_of(lines).deck).signals
    assert signals.shown == ["vdb(a,b)", "v(c)"]
    assert signals.measurements == {"delay": ["v(out)"]}
    assert signals.vectors_needed(signals.shown) == ["v(a)", "v(b)", "v(c)", "v(out)"]


def test_joined_edits_drop_insert_and_replace_lines_and_spare_comments(netlist_of):
    deck = netlist_of("R1 a\n* a remark\n+ b 1\nR2 b c 2\nR3 c 0 3\n").deck
    first = deck.top.cards[0].position
    removal = Edits.dropping(np.array([first]), np.array([first + 2]))
    one = Edits(inserted={first + 3: ["Ra a b 1"]}, replaced={first + 4: "R3 c 0 4"})
    other = Edits(inserted={first + 3: ["Rb a b 1"]})

    text = apply_edits(deck, Files.of(deck), Edits.joined([removal, one, other]), ["* header"]).inline(None)

    assert text.decode() == "* title\n* header\n* a remark\nRa a b 1\nRb a b 1\nR2 b c 2\nR3 c 0 4\n"


def test_two_edits_may_not_replace_one_line():
    with pytest.raises(ValueError, match="position 3"):
        Edits.joined([Edits(replaced={3: "a"}), Edits(replaced={3: "b"})])


@pytest.mark.parametrize("cards", [CELL, TILES], ids=["merged", "tiles"])
def test_a_deck_is_parsed_once_and_reduces_the_same_again(netlist_of, monkeypatch, cards):
    netlist = netlist_of(cards)
    assert netlist.deck
    monkeypatch.setattr(read, "read_deck", None)
    settings = settings_from({"merge_terminals": 0.03, "threads": 1})

    first, outcome = reduce_deck(netlist, settings, silent)
    second, _ = reduce_deck(netlist, settings, silent)

    assert outcome.cards_after < outcome.cards_before / 2
    assert first.text_for("-") == second.text_for("-")


@pytest.mark.parametrize("run", PASSES, ids=lambda run: run.__name__)
def test_a_pass_gives_the_same_edits_again_from_the_same_selection(netlist_of, run):
    netlist = netlist_of(CELL + TILES)
    uses = Uses(netlist.deck)
    selection = select_parasitics(netlist, uses)
    settings = settings_from({"merge_terminals": 0.03, "threads": 1})

    first = run(netlist.deck, uses, settings, Remaining(selection), silent).edits
    second = run(netlist.deck, uses, settings, Remaining(selection), silent).edits

    assert len(first.positions())
    assert (first.inserted, first.replaced) == (second.inserted, second.replaced)
    assert np.array_equal(first.dropped, second.dropped)


def test_an_initial_condition_keeps_a_subcircuit_in_place_unless_ports_are_needed(netlist_of):
    netlist = netlist_of(".subckt rc a\nR1 a b 1\nC1 b 0 1p ic=1\n.ends\n")

    assert choose_route(netlist, needs_ports=False) == InPlace("C1 has an initial condition")
    route = choose_route(netlist, needs_ports=True)

    assert isinstance(route, AtPorts)
    (notice,) = route.network.warnings
    assert notice.where == f"{netlist.path}:4" and "C1 has an initial condition" in notice.message
