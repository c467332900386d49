"""The command as a process: in Make, in pipes, on a terminal, and when things go wrong around it."""

import contextlib
import errno
import os
import pty
import re
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from commandline import ENVIRONMENT, PATIENCE, ROOT, RPRBT, files, line, line_cards

from rprbt_cli import __version__
from rprbt_cli.errors import InputError
from rprbt_cli.run import atomic

# The command, with one step replaced by a line of Python that says "busy" first.
PATCHED = """
import sys
from concurrent.futures import ThreadPoolExecutor
from rprbt_cli import api
from rprbt_cli import cli
from rprbt_cli.run import outputs, pipeline
def busy():
    print("busy", flush=True)
def in_c():
    busy()
    return sum(range(10**15))
def slowly(*args):
    yield b"* half a model"
    busy()
    sys.stdin.read()
    yield b"* the rest"
{patch}
cli.main()
"""


@pytest.fixture(autouse=True)
def folder(cli):
    Path("line.sp").write_text(line())
    Path("model.sp").write_text("* an earlier model\n")


def run(*command, **how):
    how = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT, "text": True} | how
    return subprocess.run(command, timeout=PATIENCE, **how)


def age(path, seconds):
    """Make a file older, so that Make sees an order of events without a wait."""
    then = os.stat(path).st_mtime - seconds
    os.utime(path, (then, then))


def test_the_documented_makefile_rebuilds_only_what_changed():
    Path("Makefile").write_text(re.search("(?s)```make\n(.*?)```", (ROOT / "docs/automation.md").read_text())[1])
    Path("netlists").mkdir()
    Path("netlists/top.sp").write_text('* top\n.subckt top a b\n.include "my #1 $wire.inc"\n.ends\n')
    include, config, target = Path("netlists/my #1 $wire.inc"), Path("reduce.yaml"), Path("build/top.sp")
    include.write_text(line_cards(40))
    config.write_text("tol: 1e-3\n")

    def make_after(change):
        for path in files("."):
            age(path, 10)
        change()
        return run("make")

    assert "rprbt reduce" in run("make").stdout and target.exists()
    assert "rprbt" not in make_after(lambda: None).stdout
    assert "rprbt reduce" in make_after(include.touch).stdout
    assert run("make", "-q").returncode == 0

    model = target.read_bytes()
    assert make_after(lambda: config.write_text("tol: 1e-6\norder: 1\n")).returncode != 0
    assert target.read_bytes() == model and run("make", "-q").returncode == 1

    config.write_text("tol: 1e-3\n")
    Path("netlists/top.sp").write_text(line())
    assert make_after(include.unlink).returncode == 0


@contextlib.contextmanager
def busy(patch):
    command = [sys.executable, "-c", PATCHED.format(patch=patch), "reduce", "line.sp", "-q", "-o", "model.sp"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, env=ENVIRONMENT, preexec_fn=hear_ctrl_c, **pipes) as process:
        try:
            assert process.stdout.readline() == b"busy\n"
            yield process
        finally:
            process.kill()


def hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell starts background jobs with it ignored


@pytest.mark.parametrize(
    ("patch", "stop"),
    [
        ("pipeline.reduce_at_ports = lambda *a, **k: in_c()", signal.SIGINT),
        (
            "pipeline.reduce_at_ports = lambda *a, **k: ThreadPoolExecutor().submit(in_c).result()",
            signal.SIGTERM,
        ),
        ("outputs.netlist = slowly", signal.SIGINT),
        ("outputs.netlist = slowly", signal.SIGTERM),
    ],
    ids=["in a C call", "in a thread", "writing, Ctrl-C", "writing, SIGTERM"],
)
def test_a_stopped_run_leaves_nothing_behind(patch, stop):
    before = files(".")
    with busy(patch) as process:
        process.send_signal(stop)
        assert process.communicate(timeout=PATIENCE) == (b"", b"")
        assert process.returncode == -stop
    assert files(".") == before


def test_a_run_killed_while_writing_leaves_the_earlier_output_whole():
    with busy("outputs.netlist = slowly") as process:
        process.kill()
    assert Path("model.sp").read_text() == "* an earlier model\n"


def test_a_disk_that_fills_leaves_every_earlier_output_whole():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    before = files(".")
    result = run(*RPRBT, "reduce", "line.sp", "-o", "model.sp", "-o", "m.s2p", "--report", "r.json", preexec_fn=limit)
    assert result.returncode == 2 and "m.s2p: cannot write it" in result.stderr
    assert files(".") == before


def test_a_full_standard_output_is_an_error():
    with open("/dev/full", "w") as full:
        result = run(*RPRBT, "reduce", "line.sp", "-q", "--report", "r.json", stdout=full)
    assert result.returncode == 2 and re.fullmatch("error: standard output: .*No space left.*\n", result.stderr)
    assert not Path("r.json").exists()


def test_an_unwritable_folder_is_refused(tmp_path):
    as_a_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []
    before = files(".")
    tmp_path.chmod(0o555)
    try:
        result = run(*as_a_user, *RPRBT, "reduce", "line.sp", "-o", "model.sp")
    finally:
        tmp_path.chmod(0o755)
    assert result.returncode == 2 and "model.sp: cannot write it: Permission denied" in result.stderr
    assert files(".") == before


def test_a_failed_rename_undoes_those_before_it(monkeypatch):
    replace = os.replace
    before = files(".")

    def refuse_the_last(source, target):
        if target.endswith("last"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_last)
    with pytest.raises(InputError, match="last: cannot write it: No space"):
        atomic.write_all({"model.sp": b"1", "new": b"2", "last": b"3"})
    assert files(".") == before


def test_links_modes_and_pipes_survive_a_write():
    os.symlink("model.sp", "link.sp")
    os.chmod("model.sp", 0o640)
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    atomic.write_all({"link.sp": [b"a", b"b"], "pipe": b"c"})
    assert Path("link.sp").is_symlink() and Path("model.sp").read_bytes() == b"ab"
    assert os.stat("model.sp").st_mode & 0o777 == 0o640
    assert Path("pipe").is_fifo() and os.read(reader, 9) == b"c"
    os.close(reader)


def test_the_input_is_known_under_any_name(cli):
    os.symlink("line.sp", "soft.sp")
    os.link("line.sp", "hard.sp")
    for name in ("soft.sp", "hard.sp", os.path.abspath("line.sp")):
        assert "overwrite the input" in cli("reduce", "line.sp", "-o", name).stderr
    with open("line.sp") as netlist:
        assert "overwrite the input" in run(*RPRBT, "reduce", "-", "-o", "line.sp", stdin=netlist).stderr


@pytest.mark.parametrize("arguments", ["reduce line.sp -q", "info line.sp", "--help"])
def test_a_closed_pipe_ends_quietly(arguments):
    reading, writing = os.pipe()
    os.close(reading)
    result = run(*RPRBT, *arguments.split(), stdout=writing)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, "")


def on_a_terminal(*arguments, **variables):
    leader, follower = pty.openpty()
    environment = {key: value for key, value in ENVIRONMENT.items() if key != "NO_COLOR"}
    environment |= {"TERM": "xterm", "COLUMNS": "100", "PYTHONUTF8": "1", **variables}
    shown = b""
    with subprocess.Popen([*RPRBT, *arguments], stdout=follower, stderr=follower, env=environment):
        os.close(follower)
        with contextlib.suppress(OSError):
            while chunk := os.read(leader, 4096):
                shown += chunk
    os.close(leader)
    return shown.decode()


def test_a_terminal_gets_colour_unless_it_is_declined():
    Path("odd.sp").write_text(line(name="x[red]y"))
    coloured = on_a_terminal("reduce", "odd.sp", "-o", "m.sp")
    plain = on_a_terminal("reduce", "odd.sp", "-o", "m.sp", NO_COLOR="1")
    assert "╭" in coloured and "Reduced x[red]y" in coloured and "Reduced x[red]y" in plain
    assert re.search("\x1b\\[[0-9;]*m", coloured) and not re.search("\x1b\\[[0-9;]*m", plain)
    assert "\x1b[?25l" not in coloured  # the cursor is never hidden


def test_a_log_gets_plain_lines(cli):
    Path("a\x1b[2J.sp").write_text(line())
    log = cli("reduce", "a\x1b[2J.sp", "-o", "m.sp").stderr
    assert log.isascii() and log.replace("\n", "").isprintable() and "read: a\\x1b[2J.sp" in log


def test_help_loads_no_heavy_package():
    result = run(sys.executable, "-X", "importtime", "-m", "rprbt_cli", "--help")
    assert all(command in result.stdout for command in ("reduce", "info", "sweep", "check", "run", "Examples"))
    assert not re.search(r"\| +(numpy|scipy|yaml|rich|matplotlib|distributed)\n", result.stderr)


def test_version(cli):
    assert cli("--version").stdout == f"rprbt {__version__}\n"


@pytest.mark.parametrize(
    ("words", "offered"), [("re", "plain,reduce"), ("reduce --method b", "plain,band"), ("reduce -o m", "file,m")]
)
def test_completion(words, offered):
    asked = {"_RPRBT_COMPLETE": "bash_complete", "COMP_WORDS": f"rprbt {words}", "COMP_CWORD": str(len(words.split()))}
    assert run(*RPRBT, env=ENVIRONMENT | asked).stdout.strip() == offered
