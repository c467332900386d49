"""The largest input that is read. Each limit lies far above real netlists and is tested before memory is spent."""

from rprbt_cli.errors import InputError

TEXT_BYTES = 8 << 30  # one file after decompression
FREELY_INFLATED_BYTES = 32 << 20  # beyond this size a gzip file is held to COMPRESSION_RATIO
COMPRESSION_RATIO = 100  # netlists shrink about tenfold, and a gzip bomb a thousandfold
LINE_BYTES = 16 << 20  # one line, or one card with its continuation lines
LINES = 1_000_000_000  # a deck with all that it includes
INCLUDE_DEPTH = 32  # each level recurses
INCLUDES = 10_000  # files that each include the next twice would otherwise never end
REINCLUDED_BYTES = 32 << 20  # files or library sections that were included before
NESTING = 100  # definitions within definitions, and calls within calls
FLAT_CARDS = 100_000_000  # elements, calls and their pins after flattening
PARAMETER_SETS = 1_000_000  # subcircuit instances with parameter values of their own
EVALUATED_CARDS = 10_000_000  # cards that are evaluated again for another set of parameters
COUPLED_INDUCTORS = 1_000  # on one K card
IMPLIED_COUPLINGS = 2_000_000  # the pairs of all K cards with more than two inductors
EXPRESSION_CHARACTERS = 20_000  # parsed expressions are cached
EXPRESSION_DEPTH = 100  # within Python's limit on recursion
FUNCTION_CALLS = 10_000  # calls of the netlist's own functions for one value

# Beyond these sizes, the product of three values leaves the range of a float.
SMALLEST_VALUE = 1e-100
LARGEST_VALUE = 1e100


def check(amount: float, limit: int, what: str, remedy: str, where: str | None) -> None:
    """Refuse an amount above its limit. `what` names the things counted, such as "bytes in one line"."""
    if amount > limit:
        raise InputError(f"more than {limit:,} {what}, which is the limit; {remedy}", where)
