"""A small design of buffers with its SPEF, Verilog and library, and a plain reading of SPEF text."""

import re
from collections import Counter

import numpy as np

HEADER = """*SPEF "IEEE 1481-1999"
*DESIGN "top"
*DATE "today"
*VENDOR "none"
*PROGRAM "tests"
*VERSION "1"
*DESIGN_FLOW "PIN_CAP NONE"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 PS
*C_UNIT 1 FF
*R_UNIT 1 KOHM
*L_UNIT 1 UH
// A remark of the extractor.
"""
TABLE = '(table) {{ values ("{0}, {1}", "{2}, {3}"); }}'
LIBRARY = f"""library (cells) {{
  delay_model : table_lookup; time_unit : "1ps"; capacitive_load_unit (1, ff); pulling_resistance_unit : "1kohm";
  voltage_unit : "1V"; current_unit : "1mA"; nom_voltage : 1;
  input_threshold_pct_rise : 50; input_threshold_pct_fall : 50;
  output_threshold_pct_rise : 50; output_threshold_pct_fall : 50;
  slew_lower_threshold_pct_rise : 20; slew_lower_threshold_pct_fall : 20;
  slew_upper_threshold_pct_rise : 80; slew_upper_threshold_pct_fall : 80;
  lu_table_template (table) {{
    variable_1 : input_net_transition; variable_2 : total_output_net_capacitance;
    index_1 ("1, 200"); index_2 ("0.1, 100");
  }}
  cell (buffer) {{
    pin (A) {{ direction : input; capacitance : 1.5; }}
    pin (Y) {{
      direction : output; function : "A";
      timing () {{
        related_pin : "A"; timing_sense : positive_unate;
        cell_rise {TABLE.format(5, 105, 25, 125)} cell_fall {TABLE.format(4, 84, 24, 104)}
        rise_transition {TABLE.format(4, 154, 24, 174)} fall_transition {TABLE.format(3, 123, 23, 143)}
      }}
    }}
  }}
}}
"""


def buffer_tree(seed=0, buffers=6, corners=False):
    """SPEF and Verilog. Buffer k reads net k // 2 and drives net k + 1; net 0 is the input, the others are outputs."""
    random, count, length = np.random.default_rng(seed), buffers + 1, 40

    def value(low, high):
        number = random.uniform(low, high)
        return (
            f"{number * random.uniform(0.8, 0.9):.4g}:{number:.4g}:{number * 1.2:.4g}" if corners else f"{number:.4g}"
        )

    coupling = [(f"*{k + 1}:{j}", f"*{k + 2}:{j}", value(0.01, 0.03)) for k in range(buffers) for j in range(2, 30)]
    lines = ["*NAME_MAP", *(f"*{k + 1} n{k}" for k in range(count)), *(f"*{100 + k} u{k}" for k in range(buffers))]
    lines += ["*PORTS", *(f"*{k + 1} {'O' if k else 'I'}" for k in range(count))]
    for k in range(count):
        net, sinks = f"*{k + 1}", [f"*{100 + j}:A" for j in range(buffers) if j // 2 == k]
        nodes = [f"*{99 + k}:Y" if k else net, *(f"{net}:{j}" for j in range(1, length))]
        wires = [(nodes[j - 1 if j != 25 else 10], nodes[j]) for j in range(1, length)]
        wires += zip((nodes[24], nodes[-1], nodes[30]), sinks + [net] * (k > 0), strict=False)
        capacitors = [(node, value(0.05, 0.2)) for node in nodes] + [(nodes[3], "0")]
        capacitors += [row for row in coupling if row[0] in nodes or row[1] in nodes]
        total = sum(typical(row[-1]) for row in capacitors)
        lines += ["", f"*D_NET {net} {total:.6g}", "*CONN", f"*P {net} {'O' if k else 'I'} *C 0 {k}"]
        lines += [f"*I {nodes[0]} O *D buffer"] * (k > 0) + [f"*I {sink} I *C 1 2 *L 1.5" for sink in sinks]
        lines += [f"*N {node} *C {j} {k}" for j, node in enumerate(nodes[1:])]
        lines += ["*CAP", *(f"{j} {' '.join(row)}" for j, row in enumerate(capacitors, 1))]
        lines += ["*RES", *(f"{j} {a} {b} {value(0.005, 0.02)}" for j, (a, b) in enumerate(wires, 1)), "*END"]
    outputs = ", ".join(f"n{k}" for k in range(1, count))
    cells = "".join(f"buffer u{k} (.A(n{k // 2}), .Y(n{k + 1}));\n" for k in range(buffers))
    verilog = f"module top (n0, {outputs});\ninput n0;\noutput {outputs};\n{cells}endmodule\n"
    return HEADER + "\n".join(lines) + "\n", verilog


def typical(word, corner=1):
    return float((word.split(":") * 3)[corner])


def nets_of(text):
    """For each net: the lines up to its elements, and the words after the number of each capacitor and resistor."""
    nets = {}
    for name, body in re.findall(r"(?s)\*D_NET (\S+)(.*?)\*END", text):
        head, _, resistors = body.partition("*RES")
        head, _, capacitors = head.partition("*CAP")
        rows = ([line.split()[1:] for line in part.splitlines() if line.strip()] for part in (capacitors, resistors))
        nets[name] = head.splitlines(), *rows
    return nets


def capacitances(nets, corner=1):
    """For each net, what it lists to each other net, and to ground as None."""
    owner = {node: name for name, (_, _, resistors) in nets.items() for row in resistors for node in row[:2]}
    totals = Counter()
    for name, (_, capacitors, _) in nets.items():
        for *nodes, value in capacitors:
            other = next((owner.get(node, node) for node in nodes if owner.get(node) != name), None)
            totals[name, other] += typical(value, corner)
    return dict(totals)


def elmore_delays(nets, name, driver, corner=1):
    """From the driver to each node of a net, with all its capacitors grounded."""
    _, capacitors, resistors = nets[name]
    row = {node: k for k, node in enumerate(dict.fromkeys([driver, *(n for r in resistors for n in r[:2])]))}
    G, C = np.zeros((len(row), len(row))), np.zeros(len(row))
    for a, b, value in resistors:
        G[np.ix_([row[a], row[b]], [row[a], row[b]])] += np.array([[1, -1], [-1, 1]]) / typical(value, corner)
    for *nodes, value in capacitors:
        C[next(row[node] for node in nodes if node in row)] += typical(value, corner)
    return dict(zip(row, [0, *np.linalg.solve(G[1:, 1:], C[1:])], strict=True))
