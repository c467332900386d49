"""What lies outside the band that is checked."""

import re
from collections.abc import Iterator

import numpy as np

from rprbt_cli.check import probing
from rprbt_cli.check.response import decades_across, impedances, rounding, scattering
from rprbt_cli.check.system import Pair
from rprbt_cli.check.verdict import spectral_norms
from rprbt_cli.formats.read import Netlist
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import DEFAULT_TOL, Settings
from rprbt_cli.support.wording import hertz

LOWEST_HERTZ = 1e-7  # hertz; a time constant of three weeks
STRIDE = 30  # between samples; a real pole's error is within a factor of 3 of its peak over as much
OHMS = 1e-6, 1e12  # references beyond these see only round-off
TOLERATED = 10  # tolerances, below a band that the user chose
_BAND = re.compile(r"(?m)^\* Error in S \S+ from (DC|\S+ [kMGT]?Hz) to (\S+ [kMGT]?Hz)$")


def below_band(systems: Pair, settings: Settings, dense: bool) -> Iterator[Notice]:
    """Warn of the error below fmin, sampled coarsely. Only a `dense` check forms S."""
    limit = (settings.tol or DEFAULT_TOL) * (1 if settings.from_dc else TOLERATED)
    worst = (0.0, 0.0)
    frequency = settings.fmin
    stride = STRIDE if dense else STRIDE**2
    while (frequency := frequency / stride) > LOWEST_HERTZ:
        worst = max(worst, (_error(systems, frequency, limit) if dense else _probed(systems, frequency), frequency))
    if worst[0] > limit:
        yield Notice(
            f"below the band that was checked, the error reaches {worst[0]:.2g} at {hertz(worst[1])}, so slow signals "
            "will be wrong; reduce without --fmin, or give check a lower one"
        )


def _error(systems: Pair, frequency: float, limit: float) -> float:
    s = 2j * np.pi * frequency
    references = decades_across(np.clip(impedances(scattering(systems[0], s, np.array([50.0]))[0], 50.0), *OHMS))
    errors = spectral_norms(scattering(systems[0], s, references)[0] - scattering(systems[1], s, references)[0])
    if errors.max() > limit:
        errors -= sum(rounding(system, s, references) for system in systems)
    return float(errors.max())


def _probed(systems: Pair, frequency: float) -> float:
    references = decades_across(np.clip(probing.impedance_range(systems[0], frequency, frequency), *OHMS))
    return max(probing.norm(systems, 2j * np.pi * frequency, z0) for z0 in references[::3])


def on_header(model: Netlist, settings: Settings) -> Iterator[Notice]:
    """Point to the band in a model's header, where that is not the one that was checked."""
    if not (match := _BAND.search(model.file.head()[:2000])):
        return
    low, high = match.groups()
    if high != hertz(settings.fmax) or low not in ("DC", hertz(settings.fmin)):
        flags = f"--fmax {high.replace(' ', '')}" + (f" --fmin {low.replace(' ', '')}" if low != "DC" else "")
        checked = f"{hertz(settings.fmin)} to {hertz(settings.fmax)}"
        message = f"its header gives the band {low} to {high}, not {checked}; for that, give {flags}"
        yield Notice(message, model.file.name)
