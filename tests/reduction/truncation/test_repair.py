"""Fitted parts whose |S| came out a little above 1 are repaired, and hold the tolerance between loads."""

import numpy as np
import pytest
from random_circuits import is_passive

import passivemor as pm

BAND = (1e6, 1e9)
HERTZ = np.geomspace(*BAND, 150)


def through_path(sections, gain):
    """An LC line of about 50 Ω, whose series resistance is so far below zero that |S| is about `gain`."""
    lines = []
    for k in range(sections):
        lines += [f"R{k} n{k} m{k} {50 * (1 - gain) / sections}", f"L{k} m{k} n{k + 1} 1n"]
        lines += [f"Ca{k} n{k} 0 0.2p", f"Cb{k} n{k + 1} 0 0.2p"]
    return "\n".join(["* fitted", f".subckt part n0 n{sections}", *lines, ".ends", ""])


def leaky_shunt(sections, gain):
    """The same line with a true series loss, and a conductance to ground that is below zero."""
    return through_path(sections, 0.9999).replace(".ends", f"Rg n1 0 {50 / (1 - gain)}\n.ends")


def loaded(tmp_path, text):
    (path := tmp_path / "part.sp").write_text(text)
    return pm.load(path)


def pin_voltages(system, ohms):
    """Per ampere into each pin, with `ohms` from every pin to ground."""
    H = system.response(HERTZ)
    return np.linalg.inv((H if system.form == "y" else np.linalg.inv(H)) + np.eye(2) / ohms)


def error_between(ohms, part, model):
    exact, approximate = pin_voltages(part, ohms), pin_voltages(model, ohms)
    return (np.linalg.norm(exact - approximate, 2, axis=(1, 2)) / np.linalg.norm(exact, 2, axis=(1, 2))).max()


@pytest.mark.parametrize("gain", [1.0005, 1.005])
@pytest.mark.parametrize(("netlist", "sections"), [(through_path, 1), (through_path, 12), (leaky_shunt, 3)])
def test_a_slight_gain_is_repaired_under_the_loads_that_the_result_names(tmp_path, netlist, sections, gain):
    part = loaded(tmp_path, netlist(sections, gain))
    result = pm.reduce(part, BAND, tol=1e-2, engine="scipy")
    assert is_passive(result.model) and any("slightly active" in notice for notice in result.notices)
    assert 50 in result.model.measure.ohms
    for ohms in result.model.measure.ohms:
        assert error_between(ohms, part, result.model) <= min(1.02 * result.error, 1e-2)


def test_a_gain_that_the_tolerance_does_not_cover_is_refused(tmp_path):
    with pytest.raises(pm.InfeasibleError, match="not passive"):
        pm.reduce(loaded(tmp_path, through_path(1, 1.005)), BAND, tol=1e-3, engine="scipy")


def test_a_series_resonance_with_a_negative_resistance_is_repaired_in_s(tmp_path):
    part = loaded(tmp_path, "* fitted\n.subckt part a\nR1 a m -0.05\nL1 m k 10n\nC1 k 0 10p\n.ends\n")
    result = pm.reduce(part, BAND, tol=1e-2, engine="scipy")
    exact, approximate = (100 / (50 + 1 / system.response(HERTZ)) for system in (part, result.model))
    assert part.form == "y" and is_passive(result.model) and "S-parameters" in result.model.measure.description
    assert 1e-3 < abs(exact - approximate).max() <= min(1.02 * result.error, 1e-2)


def test_s_does_not_excuse_an_active_part_that_it_cannot_see(tmp_path):
    part = loaded(tmp_path, "* all but a short\n.subckt part a\nR1 a m -0.01\nL1 m 0 1p\n.ends\n")
    with pytest.raises(pm.InfeasibleError, match="not passive"):
        pm.reduce(part, BAND, tol=1e-2, engine="scipy")


def lopsided_leads(skew):
    """Two coupled leads with skin effect, whose mutual terms differ a little in their two directions."""
    lines = ["* leads", ".subckt part a0 b0 a1 b1", "K L0 L1 0.5"]
    for k, sign in enumerate((1, -1)):
        lines += [f"R{k} a{k} m{k} 0.06", f"Ls{k} m{k} n{k} 0.4n", f"Rs{k} m{k} n{k} 0.07", f"L{k} n{k} p{k} 7n"]
        lines.append(f"E{k} p{k} b{k} n{1 - k} p{1 - k} {sign * skew}")
    return "\n".join([*lines, ".ends", ""])


@pytest.mark.parametrize("skew", [1e-3, 4e-3])
def test_a_floating_part_is_repaired_within_the_tolerance_unloaded_too(tmp_path, skew):
    part = loaded(tmp_path, lopsided_leads(skew))
    result = pm.reduce(part, (1e3, 1e10), tol=1e-2, engine="scipy")
    assert is_passive(result.model) and result.model.measure == part.measure
    hertz = np.geomspace(1e3, 1e10, 200)
    exact, found = part.response(hertz), result.model.response(hertz)
    views = [(exact, found)]
    views += [[np.linalg.inv(Y + np.eye(4) / ohms) for Y in (exact, found)] for ohms in (50, 1e4)]
    for wanted, got in views:
        assert (np.linalg.norm(wanted - got, 2, axis=(1, 2)) <= 1e-2 * np.linalg.norm(wanted, 2, axis=(1, 2))).all()
