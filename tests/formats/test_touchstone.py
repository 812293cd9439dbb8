import numpy as np
import pytest
from export_models import BAND, KINDS, random_model

from passivemor import InputError, System
from passivemor.formats.saving import save
from passivemor.formats.touchstone import write_touchstone

skrf = pytest.importorskip("skrf")


def written(model, folder, band=BAND):
    path = folder / f"rom.s{len(model.ports)}p"
    assert write_touchstone(model, path, band=band) == ()
    return skrf.Network(str(path))


@pytest.mark.parametrize("form", ["y", "z"])
@pytest.mark.parametrize("ports", [1, 2, 3, 5, 9])
def test_scikit_rf_reads_the_response_of_a_nonreciprocal_model(ports, form, tmp_path):
    model = random_model(ports, ports=ports, form=form)
    network = written(model, tmp_path)
    assert (network.f[0], network.f[-1]) == BAND
    assert network.port_names == list(model.ports)
    np.testing.assert_allclose(getattr(network, form), model.response(network.f), rtol=1e-8)


def test_a_lossless_model_gives_a_unitary_matrix_from_dc(tmp_path):
    network = written(KINDS["lossless"], tmp_path, (0, 1e10))
    assert network.f[0] == 0
    assert network.is_lossless(tol=1e-9)


def test_an_inductor_is_a_short_at_dc(tmp_path):
    assert written(KINDS["inductor"], tmp_path, (0, 1e10)).s[0, 0, 0] == pytest.approx(-1, abs=1e-10)


def test_a_narrow_resonance_survives_linear_interpolation(tmp_path):
    omega, width = 2 * np.pi * 1.234e9, 1e5
    model = System([[0, omega], [-omega, -width]], [[0], [np.sqrt(50 * width)]], form="z")
    network = written(model, tmp_path)
    frequencies = 1.234e9 + np.linspace(-1e6, 1e6, 501)
    Z = model.response(frequencies)[:, 0, 0]
    assert abs(np.interp(frequencies, network.f, network.s[:, 0, 0]) - (Z - 50) / (Z + 50)).max() < 2e-3


@pytest.mark.parametrize(("name", "band", "cause"), [("rom.s3p", BAND, r"\.s2p"), ("rom.s2p", None, "needs a band")])
def test_refusals_leave_no_file(name, band, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        save(random_model(0), tmp_path / name, band=band)
    assert not list(tmp_path.iterdir())
