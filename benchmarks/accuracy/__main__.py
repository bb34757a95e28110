"""`python -m benchmarks.accuracy DATA_FOLDER [peers] [budgets] [recovery] [rare]`"""

import argparse
from pathlib import Path

from benchmarks.accuracy import budgets, peers, rare, recovery

parser = argparse.ArgumentParser(description="The default model against its peers and against known truths.")
parser.add_argument("data", type=Path)
parser.add_argument("parts", nargs="*", default=["peers", "budgets", "recovery", "rare"])
parser.add_argument("--seed", type=int, default=0, help="of the row order and the generated data")
arguments = parser.parse_args()

if "peers" in arguments.parts:
    peers.run(arguments.data, arguments.seed)
if "budgets" in arguments.parts:
    budgets.run(arguments.data, arguments.seed)
if "recovery" in arguments.parts:
    recovery.run(arguments.seed)
if "rare" in arguments.parts:
    rare.run(arguments.data, arguments.seed)
