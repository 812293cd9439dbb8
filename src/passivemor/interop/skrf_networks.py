"""scikit-rf's `Network`, which holds samples of the scattering matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from passivemor.errors import InputError
from passivemor.formats.touchstone import REFERENCE_OHM, sampled_scattering, scattering_system
from passivemor.interop.optional import library, system_of
from passivemor.result import Result
from passivemor.systems.descriptor import System


def to_skrf(model: System | Result, frequency_hz: ArrayLike | None = None) -> Any:
    """Sample a model's S-parameters for scikit-rf.

    Parameters
    ----------
    model : System or Result
    frequency_hz : array of float or skrf.Frequency, optional
        By default, a result is sampled over its band.

    Returns
    -------
    skrf.Network
        With a reference of 50 Ω.

    Raises
    ------
    InputError
        If there are no frequencies to sample at, or the model stands for a deck with its sources.

    Examples
    --------
    >>> resistor = pm.System(A=-1 / 150, B=1.0, E=0.0)
    >>> pm.to_skrf(resistor, [1e6]).s.real.round(9)
    array([[[0.5]]])
    """
    skrf = library("skrf", "scikit-rf")
    system = system_of(model)
    if system.terminals is not None and system.terminals.deck is not None:
        raise InputError("a model that keeps its sources has no S-parameters")
    if frequency_hz is not None:
        values = frequency_hz.f if isinstance(frequency_hz, skrf.Frequency) else frequency_hz
        frequencies = np.array(values, dtype=float, ndmin=1)
        S = scattering_system(system).response(frequencies)
    elif isinstance(model, Result) and model.band is not None:
        frequencies, S, _ = sampled_scattering(system, model.band)
    else:
        raise InputError("there is no band to sample: give the frequencies in hertz")
    network = skrf.Network(frequency=skrf.Frequency.from_f(frequencies, unit="Hz"), s=S, z0=REFERENCE_OHM)
    network.port_names = list(system.ports)
    return network
