"""`python -m benchmarks.speed [library] [single] [bulk] [latency] [footprint]`; the HTTP parts need wrk."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import footprint, latency, library, throughput

_PARTS = {
    "library": library.run,
    "single": throughput.run_single,
    "bulk": throughput.run_bulk,
    "latency": latency.run,
    "footprint": footprint.run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Speed and memory, beside the peers in the same run.")
    parser.add_argument("parts", nargs="*", default=list(_PARTS), help=", ".join(_PARTS))
    with tempfile.TemporaryDirectory() as folder:
        for part in parser.parse_args().parts:
            _PARTS[part](Path(folder))
