"""Random awkward circuits through the command. benchmarks/awkward_networks.py runs thousands of them."""

import pytest
from awkward_trial import trial

MODEL = ["--style", "sources"]
FLAGS = [
    [],
    ["--method", "band"],
    [],
    ["--method", "rprbt"],
    ["--method", "eliminate"],
    [*MODEL, "--form", "y"],
    [*MODEL, "--form", "h"],
]
GOOD = "band", "rprbt", "eliminate", "mixed", "original", "no such form"


@pytest.mark.parametrize("seed", range(35))
def test_an_awkward_circuit_gives_a_right_and_passive_model(seed, tmp_path):
    end, details = trial(seed, FLAGS[seed % len(FLAGS)], tmp_path)

    assert end in GOOD, details


@pytest.mark.parametrize(
    ("seed", "what"),
    [
        (29, "a leaking pair with differential ports"),
        (137, "the same, where the model came out active"),
        (103, "a port whose impedance spans seventeen decades"),
    ],
)
def test_circuits_that_round_off_used_to_defeat(seed, what, tmp_path):
    end, details = trial(seed, MODEL, tmp_path)

    assert end in GOOD, (what, details)


@pytest.mark.parametrize(
    ("seed", "flags", "what"),
    [
        (2211, [], "a resonance of half an ohm on a port of microohms"),
        (1507, [*MODEL, "--form", "h"], "a port whose admittance is below what counts as negligible"),
    ],
)
def test_the_error_holds_at_usual_references(seed, flags, what, tmp_path):
    end, details = trial(seed, flags, tmp_path)

    assert end in GOOD, (what, details)


@pytest.mark.parametrize("path", ["are", "gare"])
@pytest.mark.parametrize("seed", range(100, 106))
def test_both_paths_give_a_right_and_passive_model(seed, path, tmp_path):
    end, details = trial(seed, ["--path", path], tmp_path)

    assert end in GOOD, details


@pytest.mark.parametrize(
    ("seed", "what"),
    [
        (285, "a lossless tank, whose DC value the tidying of round-off spoils"),
        (1592, "states so unlike in size that ranking them loses a zero"),
    ],
)
def test_the_surrogates_own_model_is_the_last_resort(seed, what, tmp_path):
    end, details = trial(seed, ["--method", "band"], tmp_path)

    assert end in GOOD, (what, details)
