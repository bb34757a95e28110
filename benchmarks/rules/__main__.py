"""`python -m benchmarks.rules DATA_FOLDER [PART ...]`"""

import argparse
from pathlib import Path

from benchmarks.rules import costs, tables, truths

_PARTS = ["tables", "linear", "generated", "groups", "planted", "payments", "costs", "serving"]

parser = argparse.ArgumentParser(description="`rules` against its peers and against known truths.")
parser.add_argument("data", type=Path)
parser.add_argument("parts", nargs="*", default=_PARTS, help=", ".join(_PARTS))
parser.add_argument("--seed", type=int, default=0, help="of the row order and the generated data")
parser.add_argument("--cache", type=Path, help="a folder to keep the peers' results in, as they are slow")
arguments = parser.parse_args()

if "tables" in arguments.parts:
    tables.beside_peers(arguments.data, arguments.seed, arguments.cache)
if "linear" in arguments.parts:
    tables.beside_linear(arguments.data, arguments.seed)
if "generated" in arguments.parts:
    tables.on_generated(arguments.seed)
if "groups" in arguments.parts:
    tables.few_groups(arguments.data, arguments.seed)
if "planted" in arguments.parts:
    truths.planted(arguments.seed)
if "payments" in arguments.parts:
    truths.payments(arguments.seed)
if "costs" in arguments.parts:
    costs.growth(arguments.seed)
if "serving" in arguments.parts:
    costs.serving(arguments.data)
