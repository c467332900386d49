"""Bad input is refused with its place and cause, and input past a limit before memory is spent."""

import gzip
import re
import tracemalloc

import pytest
from spice_reading import read, read_network, summarise, write

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.hierarchy import DevicesFound

COILS = "L1 a 0 1u | L2 b 0 1u | L3 c 0 1u"

# deck, line, words of the message
REFUSED = [
    ("R1 a 0 1 | ?what a b", 3, "unknown card"),
    ("R1 a 0 1 | Z1 a 0 5", 3, "Z1: unknown card"),
    ("+ R1 a 0 1", 2, "continues nothing"),
    ("R1 a", 2, "needs 2 nodes"),
    ("R1 a 0", 2, "value is missing"),
    ("R1 a r=1 0", 2, "where a node belongs"),
    ("R1 a 0 1,5", 2, "5 is one field too many"),
    ("R1 a 0 1 k", 2, "a blank parts 1 from k"),
    ("R1 a 0 1_000", 2, "cannot evaluate 1_000"),
    ("R1 a 0 1.2.3", 2, "cannot evaluate"),
    ("R1 a 0 1.5k5", 2, "not a number"),
    ("R1 a 0 nan", 2, "nan is not a number, a parameter or a model"),
    ("R1 a 0 1e999", 2, "too large"),
    ("R1 a 0 1e-200", 2, "outside 1e-100"),
    ("C1 a 0 1\u00c2\u00b5", 2, "not all UTF-8"),
    ("R1 a 0 1 foo=2", 2, "foo= is not read"),
    ("R1 a 0 1 ac=2", 2, "ac="),
    ("R1 a 0 1 m=0", 2, "m=0"),
    ("R1 a 0 1 * remark", 2, "too many"),
    ("R1 a 0 rm | .model rm r r=1 thick=1", 3, "thick is not read"),
    ("R1 a 0 rm l=1u | .model rm r rsh=1 narrow=1u short=1u", 2, "positive length and width"),
    (".model rm r r={q} | .subckt s a q=1 | R1 a 0 rm | .ends | X1 a s", 2, "q is not defined"),
    ("R1 a 0 1 dm | .model dm d", 2, "of type d"),
    ("R1 a 0 1 | R2 a 0 -5", 3, "R2: the negative resistance -5"),
    ("L1 a 0 -1n", 2, "negative inductance"),
    (".subckt s p r=1 | R1 p 0 {r} | .ends | X1 a s | X2 a s r=-1", 3, "X2.R1: the negative"),
    ("R1 a 0 1 | C1 a 0 1 | r1 a 0 2", 4, "r1: this name is also used at"),
    (".subckt s p | R1 p 0 1 | .ends | X1 a s | x1 a s", 6, "also used at"),
    (f"{COILS} | K1 L1 L9 .5", 5, "L9 is not an inductor"),
    (f"{COILS} | R1 a 0 1 | K1 L1 R1 .5", 6, "R1 is not an inductor"),
    (f"{COILS} | K1 L1 l1 .5", 5, "to itself"),
    (f"{COILS} | K1 L1 L2", 5, "needs two inductors"),
    (f"{COILS} | K1 L1 L2 1.001", 5, "K1 = 1.001"),
    (f"{COILS} | K1 L1 L2 .8 | K2 L2 L3 .9 | K3 L1 L3 -.7", 6, "indefinite: K2 = 0.9"),
    ("C1 a b 1n | C2 b 0 -2n | C3 a 0 1n", 3, "C2 = -2e-09 F"),
    ("R1 a 0 {x}", 2, "x is not defined"),
    ("R1 a 0 {1/0}", 2, "divides by zero"),
    ("R1 a 0 {sqrt(-1)}", 2, "not a finite real"),
    ("R1 a 0 {9**9**9**9}", 2, "not a finite real"),
    ("R1 a 0 {(1+2}", 2, "out of place"),
    ("R1 a 0 {__import__(1)}", 2, "function __import__() is not known"),
    ("R1 a 0 {sqrt(1,2)}", 2, "does not take 2"),
    (".param x={y} | .param y={x+1} | R1 a 0 {x}", 2, "x depends on itself (through x, y)"),
    (".func f(x) {f(x)} | R1 a 0 {f(1)}", 3, "calls itself"),
    (".subckt s p | X1 p t | .ends | .subckt t p | X1 p s | .ends | X1 a s", 6, "s calls itself (through s, t)"),
    (".subckt s p q | .ends | X1 a s", 4, "has 1 nodes but s has 2 pins"),
    (".subckt s p P | R1 p 0 1 | .ends", 2, "listed twice"),
    (".subckt s p | R1 p 0 1", 2, "has no .ends"),
    (".subckt s p | R1 p 0 1 | .ends | .subckt S p | R1 p 0 2 | .ends", 5, "also defined at"),
    ("R1 a 0 1 | .ends", 3, "no .subckt is open"),
    ("R1 a 0 1 | .control | R2 a 0 1", 3, "no .endc"),
    ("R1 a 0 1 | .icnlude x", 3, ".icnlude: this directive is not known"),
    (".if (1) | R1 a 0 1 | .else | R1 a 0 2 | .endif", 2, "conditional"),
    ("simulator lang=spectre", 2, "Spectre"),
    ("R1 a 0 1 | .include absent.inc", 3, "cannot find the file 'absent.inc'"),
    ("R1 a 0 1 | .include deck.sp", 3, "includes itself"),
    ("R1 a 0 1 | .lib c.lib ss | === c.lib | .lib tt | .endl", 3, "has no section ss"),
    (".inc i.inc | R2 a 0 -1 | === i.inc | R1 a 0 1 | * | * | * | R3 a 0 1", 3, "R2: the negative"),
    ("R1 a 0 {" + "(" * 500 + "1" + ")" * 500 + "}", 2, "nested deeper than the limit"),
    ("R1 a 0 {" + "1+" * 20000 + "1}", 2, "longer than the limit"),
    (
        "R1 a 0 {f40(1)} | .func f0(x) x" + "".join(f" | .func f{j + 1}(x) f{j}(x)+f{j}(x)" for j in range(40)),
        2,
        "function calls",
    ),
    (" | ".join([".subckt s p"] * 200), 102, "nested definitions"),
    ("".join(f".subckt s{j} p | X1 p s{j + 1} | .ends | " for j in range(200)) + "X1 a s0", 300, "nested calls"),
]


@pytest.mark.parametrize(("body", "line", "words"), REFUSED, ids=[words for *_, words in REFUSED])
def test_bad_input_is_refused_with_its_line_and_cause(tmp_path, body, line, words):
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        read(tmp_path, body)
    assert refusal.value.where == f"{tmp_path}/deck.sp:{line}"
    assert not isinstance(refusal.value, DevicesFound)


def test_an_error_in_an_included_file_names_that_file(tmp_path):
    with pytest.raises(InputError, match=r"i\.inc:2: R1: this name is also used at .*deck\.sp:2"):
        read(tmp_path, "R1 a 0 1 | .inc i.inc | === i.inc | R2 a 0 1 | R1 a 0 1")


@pytest.mark.parametrize(
    "card",
    [
        "M1 a b 0 0 nch",
        "D1 a 0 dm",
        "E1 a 0 b 0 2",
        "B1 a 0 I=V(a)",
        "T1 a 0 b 0 z0=50 td=1n",
        "X1 a 0 absent",
        "R2 a 0 {1+V(a)}",
        "R2 a 0 r='sqrt(hertz)'",
        "R2 a 0 poly_res w=1u l=2u",
        "R2 a b sub poly_res w=1u l=2u",
        "C1 a 0 Q=1p*x",
        "C1 a 0 1p cm | .model cm cap vc1=0.1",
        "K1 L1 L2 1 core | .model core core",
        "I1 a 0 R=5",
    ],
)
def test_a_device_is_never_read_as_a_linear_element(tmp_path, card):
    with pytest.raises(DevicesFound, match=f"deck.sp:3: {card[:2]} "):
        read(tmp_path, f"R1 a 0 1 | {card}")
    assert summarise(str(tmp_path / "deck.sp"))["devices"] == 1


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.sp", tmp_path):
        with pytest.raises(InputError, match=f"{path}: cannot be read"):
            read_network(str(path))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"R1 a 0 1\n", "holds no circuit"),
        (b"* t\nR1 a 0 1\n" + bytes(range(256)), "deck.sp:3: holds a NUL byte"),
        (b"PK\x03\x04rest", "is a zip file"),
        (gzip.compress(b"* t\nR1 a 0 1\n" * 100)[:-12], "damaged or cut short"),
        ("* t\nR1 a 0 1\n".encode("utf-16") + b"R", "deck.sp:3: starts as utf-16-le"),
    ],
    ids=["empty", "title", "binary", "zip", "gzip", "utf-16"],
)
def test_a_damaged_file_is_refused(tmp_path, content, words):
    (tmp_path / "deck.sp").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_network(str(tmp_path / "deck.sp"), pins=["a"])


def test_a_message_holds_no_control_characters(tmp_path):
    with pytest.raises(InputError, match=re.escape(r"R\x1b[2J")) as refusal:
        read(tmp_path, "R\x1b[2J a 0 -1")
    assert str(refusal.value).isprintable()


def test_a_small_file_that_flattens_to_1e12_cards_is_refused_before_allocating(tmp_path):
    levels = [".subckt s0 p | R1 p 0 1 | .ends"]
    levels += [f".subckt s{j + 1} p | " + " | ".join(f"X{k} p s{j}" for k in range(10)) + " | .ends" for j in range(12)]
    path = write(tmp_path, " | ".join(levels))
    tracemalloc.start()
    with pytest.raises(InputError, match="100,000,000 cards after flattening"):
        read_network(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
    assert summarise(path)["cards"]["R"] == 10**12


def test_a_gzip_bomb_is_refused(tmp_path):
    (tmp_path / "bomb.gz").write_bytes(gzip.compress((b"*" * 1023 + b"\n") * 1024) * 2000)
    with pytest.raises(InputError, match="for each compressed byte"):
        read_network(str(tmp_path / "bomb.gz"))


def test_includes_that_double_at_each_level_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "INCLUDES", 200)
    files = "".join(f" | === f{j} | .inc f{j + 1} | .inc f{j + 1}" for j in range(25))
    with pytest.raises(InputError, match="more than 200 includes"):
        read(tmp_path, f".inc f0{files} | === f25 | * leaf")


@pytest.mark.parametrize(
    ("limit", "body", "words"),
    [
        ("LINE_BYTES", "R1 a 0 1 | * " + "x" * 50, "deck.sp:3: more than 20 bytes in one line"),
        ("LINE_BYTES", "V1 a 0 pwl" + " | + 1 2" * 20, "deck.sp:2: more than 20 bytes in one card"),
        ("TEXT_BYTES", "R1 a 0 1 | R2 a 0 1", "bytes of text"),
        ("INCLUDE_DEPTH", ".inc f0" + "".join(f" | === f{j} | .inc f{j + 1}" for j in range(30)), "nested includes"),
        ("REINCLUDED_BYTES", ".inc f | " * 9 + "=== f | * some", "included before"),
        (
            "PARAMETER_SETS",
            ".subckt s p r=1 | .ends" + "".join(f" | X{j} a s r={j}" for j in range(30)),
            "of their own",
        ),
        ("IMPLIED_COUPLINGS", "K1" + " L1" * 10 + " 1", "pairs on K cards"),
        ("EVALUATED_CARDS", ".subckt s p r=1" + " | R1 p 0 r" * 30 + " | .ends | X1 a s | X2 a s r=2", "evaluations"),
        ("COUPLED_INDUCTORS", "K1" + " L1" * 30 + " 1", "inductors on one K card"),
    ],
    ids=lambda value: value[:20],
)
def test_each_limit_is_enforced(tmp_path, monkeypatch, limit, body, words):
    monkeypatch.setattr(limits, limit, 20)
    monkeypatch.setattr("rprbt_cli.formats.text.CHUNK_BYTES", 16)
    with pytest.raises(InputError, match=words):
        read(tmp_path, body)
