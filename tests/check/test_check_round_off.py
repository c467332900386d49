"""`rprbt check` on values so far apart that its solves are mostly round-off."""

import json
from pathlib import Path

import pytest
from test_dspf_reader import DSPF

from rprbt_cli.check.error import MAX_FREQUENCIES


@pytest.mark.parametrize(("old", "new"), [("out#1 1FF", "out#1 2e4"), ("VSS 3FF", "VSS 1meg")])
def test_a_small_circuit_gets_few_samples_whatever_its_values(cli, old, new):
    Path("huge.dspf").write_text(DSPF.replace(old, new))
    Path("usual.dspf").write_text(DSPF)

    result = cli("check", "usual.dspf", "huge.dspf", "--report", "report.json")

    assert result.exit_code == 1
    samples = json.loads(Path("report.json").read_text())["tests"]["error"]["method"].split()[0]
    assert int(samples.replace(",", "")) < MAX_FREQUENCIES / 10
