"""The manual's examples run as they are written."""

import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from commandline import PATIENCE, ROOT
from numpy.testing import assert_allclose

from rprbt_cli import api
from rprbt_cli.run import options

PAGES = [page.relative_to(ROOT).as_posix() for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]]
WITH_EXAMPLES = [page for page in PAGES if re.search("```(sh\nrprbt |python\n)", (ROOT / page).read_text("utf-8"))]


def follow(page, cli):
    """Save a page's named YAML files and run its Python and its `rprbt` commands. Returns the Python's variables."""
    for folder in ("netlists", "configs"):
        shutil.copytree(ROOT / folder, folder)
    variables = {}
    ran = 0
    for language, block in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8")):
        if language == "yaml" and block.startswith("# "):
            Path(block.split()[1]).write_text(block)
        if language == "python":
            exec(block, variables)
            ran += 1
        if language == "sh" and all(text.startswith("rprbt ") for text in block.splitlines()):
            for command in block.splitlines():
                result = cli(*shlex.split(command.partition(" > ")[0], comments=True)[1:])
                said = result.stderr
                if re.search(r"(grid|jobs)\.yaml", command):  # the grid's pins set its sources to zero
                    said = re.sub(r"warning: .*3 independent sources set to zero.*", "", said)
                assert result.exit_code == 0 and "warning" not in said, (command, result.stderr)
                ran += 1
    assert ran
    return variables


@pytest.mark.parametrize("page", [page for page in WITH_EXAMPLES if page != "docs/outputs.md"])
def test_the_examples_run(cli, page):
    follow(page, cli)


def transcript(page):
    """Yield each command of a page's console blocks, with the lines that are shown under it."""
    for block in re.findall(r"(?ms)^```console\n(.*?)^```", (ROOT / page).read_text("utf-8")):
        for step in re.split(r"(?m)^\$ ", block)[1:]:
            command, *shown = step.splitlines()
            yield shlex.split(command), shown


def words_and_numbers(line):
    fields = re.split(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)", line)
    return "#".join(fields[::2]).split(), [float(number.replace(",", "")) for number in fields[1::2]]


def is_printed(line, output, rtol, atol):
    words, numbers = words_and_numbers(line)
    printed = map(words_and_numbers, output.splitlines())
    return any(words == theirs and np.allclose(numbers, values, rtol, atol) for theirs, values in printed)


def test_the_tutorial_shows_what_is_printed(cli, ngspice):
    shutil.copytree(ROOT / "netlists", "netlists")
    measured = []
    for (program, *arguments), shown in transcript("docs/tutorial.md"):
        if program == "rprbt":
            result = cli(*arguments)
            assert result.exit_code == 0 and "warning" not in result.stderr, result.stderr
            output, slack = result.output, (2e-2, 1e-9)  # figures at round-off differ between machines
        else:
            output = subprocess.check_output([ngspice, *arguments], text=True, timeout=PATIENCE)
            measured.append([float(value) for value in re.findall(r"(?m)^(?:delay|\w+_end) += +(\S+)", output)])
            slack = 5e-3, 0  # the time of a peak may move by one step
        assert shown or "-q" in arguments
        for line in shown:
            assert is_printed(line, output, *slack), f"{line}\nis not in\n{output}"
    original, small, wide = np.array(measured)
    delay, _, far_end = abs(small / original - 1)
    assert delay < 0.005 and round(far_end, 2) == 0.05 and round(abs(small - original)[2], 4) == 0.0017
    assert_allclose(wide, original, rtol=0.01)


def test_the_documented_formula_gives_the_impedance(cli):
    Z = follow("docs/outputs.md", cli)["Z"]
    exact = api.evaluate(api.read("netlists/ladder1.sp"), 1e9, parameter="z")[0]
    assert_allclose(Z, exact, atol=2e-3 * np.linalg.norm(exact, 2))


@pytest.mark.parametrize("path", ["are", "gare"])
def test_the_first_run_shows_both_paths_of_the_paper(cli, path):
    assert f"reduce -c configs/{path}.yaml" in (ROOT / "Makefile").read_text()
    assert cli("reduce", "-c", ROOT / f"configs/{path}.yaml", "--report", "report.json").exit_code == 0
    report = json.loads(Path("report.json").read_text())
    assert (report["method"], report["path"]) == ("rprbt", path)


def test_every_flag_and_report_key_is_documented():
    commands, outputs = ((ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("commands", "outputs"))
    for option in options.ALL.values():
        assert re.search("`({})\\b".format("|".join(re.split("[ /]", option.flags))), commands), option.flags
    for key in api.figures(api.reduce(api.read(ROOT / "netlists/ladder1.sp"))):
        assert f"`{key}`" in outputs


def test_links_lead_somewhere():
    for page in (ROOT / name for name in PAGES):
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
