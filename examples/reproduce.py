"""All four figures: python examples/reproduce.py [FOLDER]"""

import circuit_over_order
import circuit_over_shift
import early_stopping
import random_two_port
from figures import run

if __name__ == "__main__":
    run(circuit_over_shift.main, circuit_over_order.main, random_two_port.main, early_stopping.main)
