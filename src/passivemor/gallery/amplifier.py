"""A made-up extracted amplifier whose transistors are rows of fingers, in a deck that runs in ngspice.

It is a differential pair with diode loads. The two halves are mirror images, but for the wire to one source and the
capacitance of one output. So its offset and its finite rejection come from the parasitics alone.
"""

import os
from collections.abc import Iterator
from typing import NamedTuple

from passivemor.errors import InputError
from passivemor.formats.atomic import replacing

MOST_FINGERS = 10_000
FEED_SEGMENTS = 8
"""A wire from a transistor to the rest of its net has this many."""
MODELS = """\
* Generic device cards. They are no foundry's.
.model nch nmos level=54 version=4.8 toxe=4n toxp=4n toxm=4n vth0=0.45 u0=0.035 k1=0.45 k2=0
.model pch pmos level=54 version=4.8 toxe=4n toxp=4n toxm=4n vth0=-0.45 u0=0.012 k1=0.45 k2=0
"""
BENCH = """\
Vdd vdd 0 1.8
Vbias bias 0 0.65
Vcm cm 0 1.0
Vin in 0 0 ac 1 sin(0 10m 100meg)
Ep inp cm in 0 0.5
En inn cm in 0 -0.5
Xamp inp inn outp outn bias vdd 0 amplifier
.control
op
let imbalance = v(outp) - v(outn)
ac lin 1 1meg 1meg
let gain = mag(v(outp) - v(outn))
noise v(outp,outn) Vin dec 10 1k 100meg
alter Vin acmag=0
alter Vcm acmag=1
ac lin 1 1meg 1meg
let offset_uv = 1e6 * op1.imbalance / ac1.gain
let gain_db = db(ac1.gain)
let cmrr_db = gain_db - db(v(outp) - v(outn))
let noise_uv = 1e6 * noise2.inoise_total
print offset_uv gain_db cmrr_db noise_uv
alter Vcm acmag=0
alter Vdd acmag=1
ac lin 1 1meg 1meg
let psrr_db = ac2.gain_db - db(v(outp) - v(outn))
print psrr_db
tran 20p 20n
meas tran peak_v max v(outp)
quit
.endc
.end
"""


class Transistor(NamedTuple):
    name: str
    nets: tuple[str, str, str]
    """Those of its drain, gate and source."""
    bulk_and_size: str
    source_feed_ohms: float = 2.0


TRANSISTORS = (
    Transistor("tail", ("common", "bias", "vss"), "vss nch w=2u l=1u"),
    Transistor("left", ("outn", "inp", "common"), "vss nch w=4u l=0.5u"),
    Transistor("right", ("outp", "inn", "common"), "vss nch w=4u l=0.5u", source_feed_ohms=2.4),
    Transistor("loadl", ("outn", "outn", "vdd"), "vdd pch w=1u l=1u"),
    Transistor("loadr", ("outp", "outp", "vdd"), "vdd pch w=1u l=1u"),
)


def terminal_lines(name: str, net: str, fingers: int, feed_ohms: float, contact_ohms: float) -> Iterator[str]:
    """A wire from a net to the middle of a strap along the fingers, and a contact from the strap to each."""
    feed = [net, *(f"{net}.{name}_f{k}" for k in range(1, FEED_SEGMENTS)), f"{net}.{name}_n{fingers // 2}"]
    for k in range(FEED_SEGMENTS):
        yield f"R{name}_f{k} {feed[k]} {feed[k + 1]} {feed_ohms / FEED_SEGMENTS:g}"
        yield f"C{name}_f{k} {feed[k + 1]} vss 0.2f"
    # A longer row has a wider strap, so that its resistance from end to end stays the same.
    strap_ohms = 2 / fingers
    for k in range(fingers):
        strap = f"{net}.{name}_n{k}"
        if k:
            yield f"R{name}_n{k} {net}.{name}_n{k - 1} {strap} {strap_ohms:.4g}"
        yield f"R{name}_t{k} {strap} {net}.{name}_t{k} {contact_ohms:g}"
        yield f"C{name}_n{k} {strap} vss 0.05f"


def transistor_lines(transistor: Transistor, fingers: int) -> Iterator[str]:
    name = transistor.name
    drain, gate, source = transistor.nets
    for k in range(fingers):
        ends = [f"{drain}.{name}_d_t{k}", f"{source}.{name}_s_t{k}"]
        if k % 2:  # An extractor cannot tell a drain from a source.
            ends.reverse()
        yield f"M{name}{k} {ends[0]} {gate}.{name}_g_t{k} {ends[1]} {transistor.bulk_and_size} ad=0.4p as=0.4p"
    yield from terminal_lines(f"{name}_d", drain, fingers, 2.0, 12.0)
    yield from terminal_lines(f"{name}_g", gate, fingers, 6.0, 60.0)
    yield from terminal_lines(f"{name}_s", source, fingers, transistor.source_feed_ohms, 12.0)
    for k in range(fingers):
        yield f"C{name}_gd{k} {gate}.{name}_g_n{k} {drain}.{name}_d_n{k} 0.02f"


def write_amplifier(path: str | os.PathLike[str], fingers: int) -> tuple[int, int]:
    """Write the amplifier with its test bench. Return its numbers of resistors and capacitors, and of transistors."""
    if not 2 <= fingers <= MOST_FINGERS:
        raise InputError(f"the size is the number of fingers, from 2 to {MOST_FINGERS:,}, not {fingers:,}")
    lines = [line for transistor in TRANSISTORS for line in transistor_lines(transistor, fingers)]
    lines.append("Ccrossing outp vss 3f")
    title = f"* Amplifier with {fingers} fingers to a transistor, from passivemor gallery\n"
    subcircuit = "\n".join([".subckt amplifier inp inn outp outn bias vdd vss", *lines, ".ends\n"])
    with replacing(path) as scratch:
        scratch.write_text(title + MODELS + subcircuit + BENCH, encoding="utf-8")
    transistors = len(TRANSISTORS) * fingers
    return len(lines) - transistors, transistors
