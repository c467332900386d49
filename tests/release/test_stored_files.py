"""Files of the first release still open, and mean what they meant.

Commit 10a9291 wrote the results in stored/, which are never to be written anew:

    rprbt reduce -c every_key.yaml
    rprbt reduce ladder2.sp --path gare -o ladder2_model.sp
    rprbt reduce buffer.sp -o buffer_model.sp
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import skrf
from commandline import scattering
from numpy.testing import assert_allclose
from release import surface

from rprbt_cli import api

HERTZ = np.geomspace(1e4, 1e10, 7)
TOL = 1e-3


@pytest.fixture
def cli(cli):
    shutil.copytree(surface.STORED, ".", dirs_exist_ok=True)
    return cli


def ladder_scattering(index, frequencies=HERTZ):
    """S against 1 ohm of the paper's ladders, from their tridiagonal nodal matrices."""
    result = []
    for s in 2j * np.pi * np.asarray(frequencies):
        series = np.full(100, 1 / (1 + s * 1e-9))
        shunt = np.full(101, s * 1e-9)
        if index == 1:  # the second port lies between the first resistor and its inductor
            series = np.r_[1, 1 / (s * 1e-9), series[1:]]
            shunt = np.r_[1, 0, shunt[1:]]
        else:
            shunt[0], shunt[-1] = 1 + shunt[0], 0
        incidence = np.diff(np.eye(len(shunt)), axis=0)
        Z = np.linalg.inv(incidence.T * series @ incidence + np.diag(shunt))
        ports = [0, 1] if index == 1 else [0, -1]
        result.append(Z[np.ix_(ports, ports)])
    return scattering(np.array(result), 1.0)


def model_scattering(path):
    """S against 1 ohm of a written model, by a dense nodal solve of its R, C and G cards."""
    rows = [line.split() for line in Path(path).read_text().replace("\n+", " ").splitlines() if line[:1] not in "*"]
    pins = rows[0][2:]
    cards = rows[1:-1]
    nodes = list(dict.fromkeys(["0", *pins, *(node for card in cards for node in card[1:-1])]))
    unit = dict(zip(nodes, np.eye(len(nodes))[:, 1:], strict=True))
    (G, C) = np.zeros((2, *[len(nodes) - 1] * 2))
    for name, *ends, value in cards:
        stamp = np.outer(unit[ends[0]] - unit[ends[1]], unit[ends[-2]] - unit[ends[-1]])
        {"R": G, "G": G, "C": C}[name[0]][:] += stamp * (1 / float(value) if name[0] == "R" else float(value))
    return scattering(np.linalg.inv(G + 2j * np.pi * HERTZ[:, None, None] * C)[:, :2, :2], 1.0)


def load(path):
    return dict(np.load(path)) if path.endswith(".npz") else scipy.io.loadmat(path)


def matrix_scattering(m):
    s = 2j * np.pi * HERTZ[:, None, None]
    return scattering(
        m["M_minus1"] / s + m["C"] @ np.linalg.solve(s * m["E"] - m["A"], m["B"]) + m["D"] + s * m["M1"], 1
    )


def test_a_config_gives_files_of_the_stored_form_and_meaning(cli):
    result = cli("reduce", "-c", "every_key.yaml")
    assert result.exit_code == 0 and not result.stderr
    assert_allclose(model_scattering("ladder1_model.sp"), ladder_scattering(1), atol=TOL)
    for name in ("ladder1.npz", "ladder1.mat"):
        stored = load(str(surface.STORED / name))
        today = load(name)
        for key in (key for key in stored if not key.startswith("__")):
            assert (today[key].ndim, today[key].dtype.kind) == (stored[key].ndim, stored[key].dtype.kind), key
        for key in ("format_version", "port_names", "signature", "port_map", "constraints"):
            assert np.array_equal(today[key], stored[key]), key
        for matrices in (stored, today):
            assert_allclose(matrix_scattering(matrices), ladder_scattering(1), atol=TOL)
    for name in ("ladder1.s2p", "ladder1.ts"):
        for table in map(skrf.Network, (name, str(surface.STORED / name))):
            assert_allclose(table.f, [0, *HERTZ])
            assert_allclose(table.s[1:], ladder_scattering(1), atol=TOL)


def test_the_settings_of_a_report_repeat_its_run(cli):
    stored = json.loads(Path("ladder1.json").read_text())
    today = api.figures(api.reduce(api.read("ladder1.sp"), **stored["settings"]))
    assert set(surface.typed_keys(stored)) <= set(surface.typed_keys(today))
    for key in ("schema", "name", "met", "method", "path", "index", "unknowns", "port_names", "passive", "reciprocal"):
        assert today[key] == stored[key], key
    assert stored["settings"].items() <= today["settings"].items()
    assert today["cards"]["before"] == stored["cards"]["before"] == 301
    assert_allclose(today["hankel_values"][:4], stored["hankel_values"][:4], rtol=1e-2)


def test_a_jobs_file_runs(cli):
    result = cli("run", "jobs.yaml")
    assert result.exit_code == 0, result.stderr
    written = "ladder1.sp ladder1.json ladder2.sp ladder2.json ladder2.d buffer.sp wire.sp wire.spef pins.sp ports.sp"
    assert set(written.split()) <= {path.name for path in Path("out").iterdir()}
    for index in (1, 2):
        assert_allclose(model_scattering(f"out/ladder{index}.sp"), ladder_scattering(index), atol=TOL)


@pytest.mark.parametrize(
    ("index", "model"), [(1, "ladder1_model.sp"), (2, "ladder2_model.sp"), (1, "ladder1.s2p"), (1, "ladder1.ts")]
)
def test_check_reads_a_model_and_finds_at_least_its_known_error(cli, index, model):
    stored = model_scattering(model) if model.endswith(".sp") else skrf.Network(model).s[1:]
    known = np.linalg.norm(stored - ladder_scattering(index), 2, axis=(1, 2)).max()
    assert cli("check", f"ladder{index}.sp", model, "--report", "check.json").exit_code == 0
    assert 0.9 * known <= json.loads(Path("check.json").read_text())["error"] <= TOL


def test_a_design_that_was_reduced_in_place_is_checked_and_reduced_again(cli):
    assert cli("check", "buffer.sp", "buffer_model.sp").exit_code == 0
    assert cli("check", "buffer.sp", "buffer_model.sp", "--tol", "1e-6").exit_code == 1
    cards = sum(line[:1] in ("R", "C") for line in Path("buffer_model.sp").read_text().splitlines())
    assert api.figures(api.reduce_design("buffer_model.sp"))["cards"]["before"] == cards
