"""The directives that the reader knows, by what they do."""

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
