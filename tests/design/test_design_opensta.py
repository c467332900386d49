"""OpenSTA reads the SPEF that we write as it reads the original: with no new warning, and the same delays."""

import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from spef_oracle import CASES

THRESHOLDS = "".join(
    f"{name}_threshold_pct_{edge} : {percent};\n"
    for name, percent in {"input": 50, "output": 50, "slew_lower": 20, "slew_upper": 80}.items()
    for edge in ("rise", "fall")
)
TABLES = "".join(
    f'{name} (load) {{ values ("0.02, 0.92"); }}\n'
    for name in ("cell_rise", "cell_fall", "rise_transition", "fall_transition")
)
OUTPUTS = "".join(
    f'pin ({pin}) {{ direction : output; function : "A"; timing () {{ related_pin : "A"; {TABLES} }} }}\n'
    for pin in "XYZ"
)
LIBERTY = f"""library (tiny) {{
delay_model : table_lookup; time_unit : "1ns"; capacitive_load_unit (1, pf); pulling_resistance_unit : "1kohm";
{THRESHOLDS}
lu_table_template (load) {{ variable_1 : total_output_net_capacitance; index_1 ("0, 0.1"); }}
cell (buf) {{ pin (A) {{ direction : input; capacitance : 0.001; }} {OUTPUTS} }}
}}
"""


def pins_of(spef):
    """Return (instance, pin, net) for every pin."""
    for net, body in re.findall(r"(?s)\*[DR]_NET (\S+)(.*?)\*END", Path(spef).read_text()):
        yield from ((*pin, net) for pin in re.findall(r"\*(?:I|DRIVER|RC) (\w+):(\w+)", body))


def verilog(pins):
    """Every instance is a buffer, and one whose input no net lists is driven by the port."""
    wired = defaultdict(lambda: {"A": "start"})
    for instance, pin, net in pins:
        wired[instance][pin] = net
    calls = (
        f"\\buf {name} ({', '.join(f'.{pin}({net})' for pin, net in own.items())});" for name, own in wired.items()
    )
    nets = ", ".join(dict.fromkeys(net for *_, net in pins))
    return "\n".join(["module top (start);", "input start;", f"wire {nets};", *calls, "endmodule\n"])


def timed(opensta, spef, pins):
    """Return the timer's messages, and the arrival time at every load in nanoseconds."""
    Path("tiny.lib").write_text(LIBERTY)
    Path("top.v").write_text(verilog(pins))
    Path("top.spef").write_bytes(Path(spef).read_bytes())
    loads = [f"{instance}/A" for instance, pin, _ in pins if pin == "A"]
    Path("run.tcl").write_text(
        "read_liberty tiny.lib\nread_verilog top.v\nlink_design top\nread_spef top.spef\n"
        "set_input_delay 0 [get_ports start]\nset sta_report_default_digits 7\n"
        + "".join(f"report_arrival {load}\n" for load in loads)
    )
    command = [opensta, "-no_splash", "-no_init", "-exit", "run.tcl"]
    run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True, timeout=60)
    text = run.stdout + run.stderr
    arrival = r" *r (\d\.\d{7}):.*\n"
    times = np.array(re.findall(arrival, text), float)
    assert len(times) == len(loads), text
    return set(re.sub(r"line \d+", "", re.sub(arrival, "", text)).splitlines()), times


def assert_timed_alike(cli, opensta, spef, *options):
    assert cli("reduce", spef, "-o", "out.spef", *options).exit_code == 0
    pins = list(pins_of(spef))
    (old, before), (new, after) = (timed(opensta, path, pins) for path in (spef, "out.spef"))

    assert new <= old and not any("Error" in message for message in old)
    assert before.min() > 0.021, "the parasitics were not annotated"
    np.testing.assert_allclose(after, before, rtol=1e-3)


@pytest.mark.parametrize("name", ["triplet", "island", "negcap", "nospace", "rnet", "order"])
def test_a_small_case_is_timed_as_before(cli, opensta, name):
    """Of a triplet, OpenSTA takes min."""
    assert_timed_alike(cli, opensta, CASES / f"{name}.spef", "--fmax", "1GHz")


def test_a_routed_design_is_timed_as_before(cli, opensta, shared):
    with open("routed.spef", "w") as file:
        subprocess.run([sys.executable, shared / "tools" / "routed.py", "200", "spef"], stdout=file, check=True)

    assert_timed_alike(cli, opensta, "routed.spef", "--fmin", "10kHz")
