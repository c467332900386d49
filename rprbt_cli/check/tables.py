"""The four tests where one side, or both, is a Touchstone file. They can use only the file's frequencies."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.circuits import physical
from rprbt_cli.check.response import ABOUT_ZERO, decades_across, impedances, in_parallel, scattering, threads_for
from rprbt_cli.check.response import reference_impedances as circuit_references
from rprbt_cli.check.system import Linear
from rprbt_cli.check.verdict import EXACTNESS, NO_DC, Finding, Verdict, Worst, gain_of, measured, skipped, worst_of
from rprbt_cli.errors import InputError
from rprbt_cli.formats.touchstone.read import TouchstoneData
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import DEFAULT_TOL, Progress, Settings
from rprbt_cli.support.wording import hertz

Body = Linear | TouchstoneData
SAME = 1e-9  # frequencies that differ by less than this share are one


def check_tables(
    original: Body, reduced: Body, names: tuple[str, ...], settings: Settings, progress: Progress
) -> Verdict:
    """Test the reduced response against the original at the frequencies that the files hold."""
    tables = [side for side in (original, reduced) if isinstance(side, TouchstoneData)]
    listed = np.array([f for f in tables[0].frequencies if _row(tables[-1], f) is not None])
    in_band = listed[(listed >= settings.fmin * (1 - SAME)) & (listed <= settings.fmax * (1 + SAME))]
    if not len(in_band):
        band = f"from {hertz(settings.fmin)} to {hertz(settings.fmax)}"
        raise InputError(f"there is no frequency {band} at which to compare; set --fmin and --fmax to the data's band")
    references, slack, warnings = _references(original, tables, in_band, settings)
    warnings += _coverage(listed, settings)

    def difference(frequency: float) -> Worst:
        progress("error", hertz(frequency))
        S, Sr = (_scattering(side, frequency, references, settings) for side in (original, reduced))
        return worst_of(S - Sr, frequency, references)

    threads = threads_for(original.system, settings.threads) if isinstance(original, Linear) else 1
    worst = max(in_parallel(difference, in_band, threads))
    error = measured("error", worst, settings.tol or DEFAULT_TOL, "sampled", f"the file's {len(in_band):,} frequencies")
    dc = skipped("dc", "the data have no row at 0 Hz") if settings.match_dc else NO_DC
    if settings.match_dc and listed[0] == 0:
        dc = measured("dc", difference(0.0), slack, "solved", "at 0 Hz")
    rest = (
        physical(reduced, references, settings)
        if isinstance(reduced, Linear)
        else _physical(reduced, references, slack)
    )
    band_and_references = settings.fmin, settings.fmax, tuple(references.tolist())
    return Verdict((error, dc, *rest), names, *band_and_references, warnings=tuple(warnings))


def _row(table: TouchstoneData, frequency: float) -> int | None:
    row = int(np.searchsorted(table.frequencies, frequency * (1 - SAME)))
    return row if row < len(table.frequencies) and table.frequencies[row] <= frequency * (1 + SAME) else None


def _scattering(side: Body, frequency: float, references: NDArray, settings: Settings) -> NDArray:
    if isinstance(side, TouchstoneData):
        return side.values[_row(side, frequency) or 0].scattering(references)
    return scattering(side.system, 2j * np.pi * frequency or ABOUT_ZERO * settings.fmin, references)[0]


def _references(
    original: Body, tables: list[TouchstoneData], frequencies: NDArray, settings: Settings
) -> tuple[NDArray, float, list[Notice]]:
    """Return the reference impedances that the files' digits can bear, the round-off to allow there, and a notice.

    Changing the reference by a factor amplifies the rounding of the numbers by as much.
    """
    if isinstance(original, Linear):
        wanted = circuit_references(original.system, frequencies[0], frequencies[-1], settings.threads)
    else:
        S = np.concatenate([_scattering(original, f, np.array([original.ohms]), settings) for f in frequencies])
        wanted = decades_across(impedances(S, original.ohms))
    candidates = np.r_[wanted, tables[-1].ohms]
    ratios = [np.maximum(candidates / table.ohms, table.ohms / candidates) for table in tables]
    rounding = sum(table.resolution * table.ports * ratio for table, ratio in zip(tables, ratios, strict=True))
    assert isinstance(rounding, np.ndarray)
    usable = rounding <= max((settings.tol or DEFAULT_TOL) / 10, rounding[-1])
    usable[-1] = not usable[:-1].all()
    references = np.sort(candidates[usable])
    notice = Notice(
        f"the file's digits allow reference impedances from {references[0]:g} to {references[-1]:g} ohm only, "
        f"though the original spans {wanted[0]:g} to {wanted[-1]:g} ohm"
    )
    return references, max(EXACTNESS, float(rounding[usable].max())), [notice] if usable[-1] else []


def _coverage(frequencies: NDArray, settings: Settings) -> list[Notice]:
    if frequencies[0] <= settings.fmin * 1.001 and frequencies[-1] >= settings.fmax * 0.999:
        return []
    covered = f"{hertz(frequencies[0])} to {hertz(frequencies[-1])}"
    return [Notice(f"the data cover only {covered}; the rest of the band is not tested")]


def _physical(table: TouchstoneData, references: NDArray, slack: float) -> tuple[Finding, Finding]:
    gains = []
    asymmetries = []
    for frequency, values in zip(table.frequencies, table.values, strict=True):
        S = values.scattering(references)
        gains.append(gain_of(S, frequency, references))
        asymmetries.append(worst_of(S - S.mT, frequency, references))
    method = f"the file's {len(gains):,} frequencies"
    return (
        measured("passivity", max(gains), slack, "sampled", f"{method}; data cannot show stability"),
        measured("reciprocity", max(asymmetries), slack, "sampled", method),
    )
