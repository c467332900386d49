"""Files of the second release still open, and mean what they meant.

Commit 0881733 wrote the results in stored_second/, which are never to be written anew:

    rprbt tune buffer_tb.cir -o buffer_tuned.cir --save-config tuned.yaml --report tuned.json
    rprbt reduce rail_tb.cir -o rail_model.cir --report rail.json
"""

import json
from pathlib import Path

import pytest
from benches import cards, measured, reduced
from release import surface

from rprbt_cli import api


@pytest.fixture
def cli(cli):
    surface.copy_stored()
    return cli


def stored(name):
    return json.loads((surface.STORED_SECOND / name).read_text())


def test_a_config_saved_by_tune_repeats_its_result(cli, ngspice):
    then = stored("tuned.json")
    today = reduced(cli, "-c", "tuned.yaml", "buffer_tb.cir", "-o", "again.cir")
    assert then["settings"].items() <= today["settings"].items()
    assert today["cards"]["before"] == then["cards"]["before"]
    assert len(cards("again.cir")) <= len(cards("buffer_tuned.cir"))
    assert measured(ngspice, "again.cir")["delay"] == pytest.approx(measured(ngspice, "buffer_tb.cir")["delay"], 0.01)


def test_the_options_in_a_report_of_tune_are_keywords(cli):
    then = stored("tuned.json")
    today = api.figures(api.reduce_design("buffer_tb.cir", **then["options"]))
    assert then["settings"].items() <= today["settings"].items()


def test_a_config_with_every_added_key_runs(cli):
    result = cli("reduce", "-c", "added_keys.yaml")
    assert result.exit_code == 0 and not result.stderr
    settings = json.loads(Path("added.json").read_text())["settings"]
    assert settings["fmax"] == pytest.approx(3e10)
    assert (settings["sources"], settings["ground_couplings"], settings["merge_terminals"]) == ("keep", True, 0.01)
    assert len(cards("added/buffer.sp")) < len(cards("buffer.sp"))


def test_the_settings_of_a_report_are_keywords(cli):
    then = stored("rail.json")
    today = api.figures(api.reduce_design("rail_tb.cir", **then["settings"]))
    for key in ("fmin", "fmax", "from_dc", "tol", "sources"):
        assert today["settings"][key] == then["settings"][key], key
    for key in ("schema", "name", "met", "sources_kept"):
        assert today[key] == then[key], key


def test_check_reads_a_model_of_sources(cli):
    assert cli("check", "rail_tb.cir", "rail_model.cir").exit_code == 0
    assert cli("check", "rail_tb.cir", "rail_model.cir", "--tol", "1e-7").exit_code == 1


def test_a_tuned_deck_is_checked_as_it_was(cli, ngspice):
    (then,) = stored("tuned.json")["simulation"]["results"]
    (today,) = api.figures(api.check_simulation("buffer_tb.cir", "buffer_tuned.cir"))["simulation"]["results"][:1]
    assert (today["name"], today["passed"]) == (then["name"], True)
    assert today["error"] == pytest.approx(then["error"], rel=0.1)
