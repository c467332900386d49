"""Orders on the reference circuits, with each written file confirmed by the independent checker."""

import json
import runpy
from pathlib import Path

import pytest

GENERATED = {"ladder1 1000": 14, "ladder2 1000": 30, "rcmesh 40 8": 12, "pdn 40 8": 55, "bus 200 2": 66}
RELEASED = {"ladder1 1000": 12, "ladder2 1000": 24, "rcmesh 40 8": 7, "pdn 40 8": 26, "bus 200 2": 54}  # from 10 kHz


@pytest.fixture
def confirmed(cli, shared, generated):
    """Reduce a circuit, assert what the checker says of the written file, and return the report."""
    compare = runpy.run_path(shared / "tools" / "portcheck.py")["compare"]

    def run(circuit, *flags, tol=1e-3, **checker):
        path = shared / "data" / circuit
        if " " in circuit:
            generated(circuit, path := "in.sp")
        result = cli("reduce", path, "-o", "out.sp", "--report", "out.json", "--tol", tol, *flags)
        assert result.exit_code == 0, result.stderr
        found = compare(path, "out.sp", 1e10, **checker)
        assert found["error"] <= tol and max(found["dc_error"], found["gain"], found["asymmetry"]) <= 1e-6, found
        return json.loads(Path("out.json").read_text())

    return run


@pytest.mark.parametrize("path", ["are", "gare"])
@pytest.mark.parametrize("circuit", ["ladder1 1000", "ladder2 1000"])
def test_rprbt_on_the_ladders(confirmed, circuit, path):
    report = confirmed(circuit, "--path", path, points=20)

    assert (report["method"], report["path"], report["unknowns"]) == ("rprbt", path, 3001)
    assert report["order"] <= GENERATED[circuit]


@pytest.mark.parametrize("circuit", ["rcmesh 40 8", "sky130_ind_05_220.model.spice"])
def test_rprbt_without_a_dc_path_or_without_ground(confirmed, circuit):
    assert confirmed(circuit, "--method", "rprbt", points=20)["method"] == "rprbt"


@pytest.mark.parametrize("circuit", GENERATED)
def test_default_orders_are_small_and_follow_the_tolerance(confirmed, circuit):
    points = {1e-3: 400 if circuit.startswith("bus") else 40}
    loose, default, tight = (
        confirmed(circuit, tol=tol, points=points.get(tol, 8))["order"] for tol in (1e-2, 1e-3, 1e-5)
    )

    assert loose <= default <= GENERATED[circuit] and default < tight


@pytest.mark.parametrize("circuit", RELEASED)
def test_the_released_band_needs_at_most_two_more_states_than_it_did(confirmed, circuit):
    assert confirmed(circuit, "--fmin", "10kHz", points=4)["order"] <= RELEASED[circuit] + 2


@pytest.mark.parametrize("method", ["rprbt", "auto"])
def test_the_ibm_power_grid(confirmed, shared, method):
    pins = (shared / "data" / "ibmpg1t.ports").read_text().strip()

    report = confirmed("ibmpg1t.spice.gz", "--pins", pins, "--method", method, pins=pins.split(","), points=4)

    assert report["order"] <= 75 and report["unknowns"] == 25_649


def test_dense_mutual_inductance(confirmed):
    assert confirmed("slicot_mna1.sp.gz", "--fmin", "1MHz", fmin=1e6, points=8)["order"] <= 60
