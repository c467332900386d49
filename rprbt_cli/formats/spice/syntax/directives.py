"""The directives that the reader knows, by what they do."""

import re

_IGNORED = """
    ac acmatch acnoise autoconverge backanno biaschk check chkpt csparam dc dcmatch dcop dcsens dcvolt disto
    distribution dout embeddedsampling end external ferret fft four fourier fra graph hb hbac hblin hbnoise hbosc hbxf
    hdl ic keepnode lin loadbias loadstate lprint lstb mc meas measure measure_cont mpde net nodeset noise op osdi pce
    phasenoise plot power preprocess print probe probe/csdf probe64 probe64/csdf prot protect pss pz restart result
    sample sampling save savebias savestate sens sn snac snnoise sp stateye stim stimulus stmlib store text tf title tr
    tran trannoise unprot unprotect vec vector watch wave wcase width
"""
HARMLESS = frozenset(f".{name}" for name in _IGNORED.split())  # they leave the circuit alone
PARAMETER_KINDS = (".param", ".params", ".parameter", ".parameters", ".global_param")
OPTIONS_THAT_ADD_CARDS = {"rshunt": "node", "gshunt": "node", "cshunt": "node", "rseries": "inductor"}  # at every one


def is_conditional(kind: str) -> bool:
    return kind in (".if", ".elseif", ".else", ".endif") or kind.startswith((".if(", ".elseif("))


def is_zero_option(text: str) -> bool:
    return bool(re.fullmatch(r"0+\.?0*", text))


def on_added_cards(option: str) -> str:
    """Return the warning for one of `OPTIONS_THAT_ADD_CARDS`."""
    return (
        f"the option {option} adds an element at every {OPTIONS_THAT_ADD_CARDS[option]}; these are not read, "
        "and a reduced circuit gets fewer of them, so remove the option unless its effect is negligible"
    )
