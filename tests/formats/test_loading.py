import gzip
import lzma

import numpy as np
import pytest

import passivemor as pm

NETLIST = "divider\nR1 a b 2\nR2 b 0 3\nC1 b 0 1p\n.end\n"
SPEF = """*SPEF "IEEE 1481-1998"
*DELIMITER :
*C_UNIT 1 FF
*R_UNIT 1 OHM
*D_NET wire 2
*CONN
*I u:Z O
*I v:A I
*CAP
1 v:A 2
*RES
1 u:Z v:A 5
*END
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.sp").write_text(NETLIST)
    (tmp_path / "a.spef").write_text(SPEF)
    np.savez(tmp_path / "a.npz", A=-1, B=2)
    pm.save(pm.System(-1, 2), tmp_path / "a.mat")
    return tmp_path


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
@pytest.mark.parametrize(
    ("name", "options", "value"),
    [("a.sp", {"ports": "a,b"}, 5), ("a.spef", {"net": "wire"}, 0.2), ("a.npz", {}, 4), ("a.mat", {}, 4)],
)
def test_the_content_decides_the_format(files, pack, name, options, value):
    (files / "download").write_bytes(pack((files / name).read_bytes()))
    assert pm.load(files / "download", **options).transfer(0)[0, 0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.npz", {"ports": ["p1"]}, "--ports does not apply"),
        ("a.mat", {"keep_sources": True}, "--keep-sources does not apply"),
        ("a.spef", {"subckt": "x"}, "use --net"),
        ("a.sp", {"net": "a"}, "use --ports or --subckt"),
        ("a.sp", {"keep_sources": True, "subckt": "x"}, "no --subckt"),
        ("a.sp", {"form": "s"}, "'z' or 'y'"),
        ("a.spf", {}, "no such file; did you mean .*a.sp"),
        ("nowhere/a.sp", {}, "no such file"),
        ("", {}, "folder"),
    ],
)
def test_wrong_calls(files, name, options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.load(files / name, **options)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.mat", b"", "empty"),
        ("b.mat", b"no matrices here, only words " * 9, "damaged"),
        ("b.npz", b"text", "not an .npz"),
        ("b.npz", b"PK\x03\x04 and no more", "damaged"),
        ("b.npy", b"\x93NUMPY", "single array"),
        ("b.sp.gz", b"\x1f\x8b broken", "damaged"),
        ("b.asc", "Version 4\r\nSHEET 1 880 680\r\n".encode("utf-16-le"), "LTspice schematic"),
        ("b.lib", b"* LTspice Encrypted File\n 12 AB\n", "encrypted"),
        ("b.scs", b"// x\nsimulator lang=spectre\nr1 p n 5\n", "line 3: .*Spectre"),
        ("b.s2p", b"# Hz S RI R 50\n", "Touchstone"),
        ("b.mat", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
)
def test_wrong_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(pm.InputError, match=f"{name}.*{message}"):
        pm.load(tmp_path / name)
