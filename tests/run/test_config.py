import json
import random
from pathlib import Path

import pytest
from commandline import ROOT, line

from rprbt_cli.cli.reduce import reduce
from rprbt_cli.errors import InputError
from rprbt_cli.run import options, values
from rprbt_cli.run.config import read_config
from rprbt_cli.run.request import Layer, merge, settings_from

CLEAN = "# réglages\nnetlist: line.sp\nfmax: 2GHz\ntol: 1e-4\nmethod: band\npins: [b, a]\n"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, name="c.yaml"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
        return read_config(name)

    return read


@pytest.mark.parametrize(
    ("text", "hertz"),
    [
        *[(text, 1e8) for text in ("100MHz", "100M", "100meg", "100MEG", "100mhz", "100 MHz", "1e8", ".1GHz")],
        *[("1G", 1e9), ("1g", 1e9), ("2.5kHz", 2500), ("10mHz", 0.01), ("1e-3THz", 1e9), ("50Hz", 50)],
    ],
)
def test_frequencies_read_as_engineers_write_them(text, hertz):
    assert values.frequency(text) == hertz


@pytest.mark.parametrize("text", ["", "fast", "nan", "inf", "1e999", "-1G", "0", "1_000", "1,5G", "100m", "1GHzz", "١"])
def test_what_is_no_frequency_is_refused(text):
    with pytest.raises(ValueError):
        values.frequency(text)


def test_every_flag_of_reduce_is_a_key():
    assert {param.name for param in reduce.params} == set(options.ALL)


def test_values_are_taken_as_written(config):
    layer = config("tol: 1e-3\npins: [no, 010, 1e3]\nports: [1:30]\nsubckt: 007\nno_match_dc: yes\nnet: clk\n")
    assert layer.values == {
        "tol": 1e-3,
        "pins": ("no", "010", "1e3"),
        "ports": ("1:30",),
        "subckt": "007",
        "match_dc": False,
        "nets": ("clk",),
    }


def test_paths_are_relative_to_the_file(config):
    layer = config("netlist: ../a.sp\noutputs: b.sp\nreport: /abs/r.json\n", "sub/c.yaml")
    assert layer.values == {"netlist": "a.sp", "outputs": ("sub/b.sp",), "report": "/abs/r.json"}


def test_own_keys_beat_merged_ones(config):
    assert config("<<: [{tol: 0.1, order: 3}, {order: 4}]\ntol: 0.2\n").values == {"tol": 0.2, "order": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fmax: 1G\ntolerance: 1e-3\n", "c.yaml:2: unknown key 'tolerance'; did you mean 'tol'"),
        ("num-shifts: 3\n", "c.yaml:1: unknown key 'num-shifts'; did you mean 'num_shifts'"),
        ("FMAX: 1G\n", "did you mean 'fmax'"),
        ("tol: 1e-3\n\ntol: 1e-2\n", "c.yaml:3: 'tol' is given twice, first at c.yaml:1"),
        ("match_dc: no\nno_match_dc: no\n", "c.yaml:2: 'no_match_dc' repeats"),
        ("tol:\n", "c.yaml:1: 'tol' has no value"),
        ("\norder: 2.5\n", "c.yaml:2: order: .*whole number"),
        ("method: fast\n", "c.yaml:1: method: 'fast' is not a choice"),
        ("fmax: [1G]\n", "c.yaml:1: 'fmax' takes one value"),
        ("ports:\n  - a\n  - b: c\n", "c.yaml:3: 'ports' takes a value or a list"),
        ("tol:1e-3\n", "c.yaml:1: .*blank after the colon"),
        ("- tol\n", "c.yaml:1: expected lines of"),
        ("tol: 0.1\npins: [a, b\n", "c.yaml:2: not valid YAML"),
        ("pins:\n\t- a\n", "c.yaml:2: .*not tabs"),
        ("tol: 0.1\n---\ntol: 0.2\n", "c.yaml:2: .*single document"),
        ("netlist: *.sp\n", "c.yaml:1: .*quotes"),
        ("tol: 0.1\nsubckt: a\x07\n", "c.yaml:2: .*U\\+0007"),
        ('netlist: "a\\0"\n', "c.yaml:1: netlist: .*no file name"),
        ("tol: !!python/name:os.getcwd x\n", "c.yaml:1: the tag"),
        ("pins: &a [*a]\n", "c.yaml:1: .*inside its own anchor"),
        ("pins: " + "[" * 5000, "c.yaml:1: .*nest over"),
        ("a0: &a0 {}\n" + "".join(f"a{k + 1}: &a{k + 1} {{<<: *a{k}}}\n" for k in range(2000)), "nest over"),
        ("a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 10}]\n" for k in range(12)), "c.yaml:7: aliases"),
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_a_broken_config_is_refused_at_its_line(config, text, message):
    with pytest.raises(InputError, match=message):
        config(text)


def test_a_config_in_any_encoding_gives_the_same_model(cli):
    Path("line.sp").write_text(line())
    Path("c.yaml").write_text(CLEAN, "utf-8")
    clean = cli("reduce", "-c", "c.yaml")
    assert clean.exit_code == 0 and "method band" in clean.stdout and "DC to 2 GHz" in clean.stdout
    spaced = "\n\n---\n" + CLEAN.replace("\n", "\n\n").replace("band", "BAND").replace("GHz", "ghz")
    for encoding, end in ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\n"), ("cp1252", "\r"):
        Path("c.yaml").write_bytes(spaced.replace("\n", end).encode(encoding))
        assert cli("reduce", "-c", "c.yaml").stdout == clean.stdout


def test_a_markdown_fence_is_named(config):
    with pytest.raises(InputError, match="c.yaml:1: .*remove Markdown's"):
        config("```yaml\ntol: 0.1\n```\n")


def test_a_garbled_netlist_name_is_explained_before_it_fails(cli):
    Path("c.yaml").write_bytes("netlist: схема.sp\n".encode("cp1251"))
    result = cli("reduce", "-c", "c.yaml", "-q")
    assert result.exit_code == 2 and result.stderr.startswith("warning: c.yaml:1: the file is not UTF-8")


def test_a_legacy_code_page_is_warned_of_at_the_first_value_that_it_decides(config):
    assert config(CLEAN).warnings == ()
    Path("c.yaml").write_bytes("# модель\nnetlist: line.sp\noutputs: [a.sp, схема.sp]\n".encode("cp1251"))

    (warning,) = read_config("c.yaml").warnings

    assert warning.startswith("c.yaml:3: the file is not UTF-8") and "cp1252" in warning and "ñõåìà.sp" in warning


@pytest.mark.parametrize(
    "line",
    [
        "fmax:~2GHz",
        "fmax~: 2GHz",
        "~fmax: 2GHz",
        "~",
        "fmax: 2~GHz",
        "fmax: 2GHz~# top",
        "outputs: a.sp~",
        "outputs: ~a.sp",
        "outputs: ~[a.sp]",
        "outputs: [a.sp,~b.sp]",
        "outputs:\n-~a.sp",
        "outputs:\n~~- a.sp",
    ],
)
def test_a_no_break_space_is_named(config, line):
    with pytest.raises(InputError, match=rf"c.yaml:{2 + line.count(chr(10))}: .*no-break space \(U\+00A0\)"):
        config(f"tol: 1e-3\n{line}\n".replace("~", "\u00a0"))


def test_a_no_break_space_may_stand_in_a_comment_a_name_or_quotes(config):
    layer = config("# note:~this\noutputs: [a~b.sp, 'c:~d.sp'] #~too\n".replace("~", "\u00a0"))
    assert layer.values["outputs"] == ("a\u00a0b.sp", "c:\u00a0d.sp")


def test_flags_beat_the_file(cli):
    Path("line.sp").write_text(line())
    Path("c.yaml").write_text(CLEAN, "utf-8")
    result = cli("reduce", "-c", "c.yaml", "--tol", "1%", "--port", "a", "--path", "are", "--report", "r.json")
    report = json.loads(Path("r.json").read_text())
    assert (report["settings"]["tol"], report["settings"]["fmax"], report["settings"]["fmin"]) == (0.01, 2e9, 2e3)
    assert (report["method"], report["port_names"]) == ("rprbt", ["a"])
    assert "c.yaml:5: 'method: band' is ignored: --path overrides it" in result.stderr


def test_an_order_alone_lifts_the_tolerance():
    assert [settings_from(given).tol for given in ({}, {"order": 5}, {"order": 5, "tol": 0.1})] == [1e-3, None, 0.1]


@pytest.mark.parametrize(
    "given", [{"path": "auto"}, {"solver": "qadi"}, {"shifts": "sml"}, {"steps": 9}, {"epsilon": 0}]
)
def test_riccati_options_mean_rprbt(given):
    assert settings_from(given).method == "rprbt"
    with pytest.raises(InputError, match="cannot go with --method band"):
        merge([Layer(given | {"method": "band"})])


@pytest.mark.parametrize(("name", "path", "index"), [("are", "are", 1), ("gare", "gare", 2)])
def test_the_example_configs_take_their_paths(cli, name, path, index):
    assert cli("reduce", "-c", ROOT / f"configs/{name}.yaml", "--report", "r.json").exit_code == 0
    report = json.loads(Path("r.json").read_text())
    assert (report["method"], report["path"], report["index"], report["unknowns"]) == ("rprbt", path, index, 301)


def mutated(text, draw):
    pieces = [
        *":-[]{}&*!|>'\"%@`#,?\t\n \\\0\x85",
        "<<: ",
        "*a",
        "&a ",
        "null",
        "1e999",
        "-1",
        "!!binary ",
        "\\U9999FFFF",
    ]
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(text) + 1)
        lines = text.splitlines(keepends=True) or [""]
        text = draw.choice(
            [
                text[:at] + draw.choice(pieces) + text[at:],
                text[:at] + text[at + draw.randint(1, 6) :],
                text[:at],
                text + draw.choice(lines),
                "".join(draw.sample(lines, len(lines))),
            ]
        )
    return text


def test_mutated_yaml_ends_in_a_known_exit_code(cli):
    Path("line.sp").write_text(line(3))
    single = 'netlist: "line.sp"\nfmax: &a 2GHz\ntol: 1e-2\nmethod: eliminate\npins: [b, a]\nports:\n  - a:b\n'
    jobs = "defaults: &a\n  tol: 1e-2\n  outputs: ['{stem}.s2p']\n"
    jobs += "jobs:\n  - netlist: l*.sp\n    <<: *a\n    subckt: [line]\n"
    draw = random.Random(4)
    codes = set()
    for _ in range(300):
        for text, command in (single, ["reduce", "-c"]), (jobs, ["run", "--dry-run"]):
            Path("m.yaml").write_text(broken := mutated(text, draw), "utf-8")
            result = cli(*command, "m.yaml")
            assert result.exit_code in (0, 1, 2), (broken, result.stderr)
            codes.add(result.exit_code)
    assert codes >= {0, 2}
