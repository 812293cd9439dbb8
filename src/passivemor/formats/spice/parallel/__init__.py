"""Reading a large flat netlist on all ranks: each scans its own part, and they number the nodes together."""
