"""The commands of ngspice 39 to 46, by what they can do to the nodes and cards that they name."""

_WITHOUT_NAMES = """
    ac acct break bug cd cdump check_ifparm codemodel continue cutout deftype delete destroy devhelp echo else end endif
    exit fclose fopen foreach fread getcwd goto help history jobs label load mc_source newhelp oldhelp op option options
    optran osdi quit rehash remcirc removecirc remzerovec repeat reset resume run rusage set setcirc setcs setplot
    setseed shell shift source state status step strcmp strslice strstr sysinfo tran tutorial unalias undefine unlet
    unset use version where
"""
_CALCULATING = "compose cross define dowhile if let reshape while"
_SHOWING = """
    asciiplot bltplot diff display dump edisplay eprint eprvcd esave fft fourier inventory iplot linearize listing mdump
    meas mrdump plot print psd save setscale settype show showmod spec stop trace transpose
"""
_WRITING = "gnuplot hardcopy wrdata write wrnodev wrs2p"
_ALTERING = "alias alter altermod alterparam circbyline dc disto noise pss pz sens sp tf"

WITHOUT_NAMES = frozenset(_WITHOUT_NAMES.split())  # their arguments are numbers, text or files
CALCULATING = frozenset(_CALCULATING.split())  # their arguments are expressions
SHOWING = frozenset(_SHOWING.split())  # their arguments are signals or cards, which they only read
WRITING = frozenset(_WRITING.split())  # the same, after the name of a file
ALTERING = frozenset(_ALTERING.split())  # they may drive or change what they name

_KNOWN = WITHOUT_NAMES | CALCULATING | SHOWING | WRITING | ALTERING


def command_of(word: str) -> str:
    """Return the command that a statement's first word, in lower case, stands for. `x=1` is short for `let x=1`."""
    if "=" in word:
        return "let"
    return word.removeprefix("pre_").partition("(")[0]


def is_known_command(word: str) -> bool:
    return command_of(word) in _KNOWN
