"""Whether the intervals of many random problems hold their exact optima."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))


def main(first: int, count: int) -> int:
    del sys.argv[1:]  # PETSc would take them for its own
    from firedrake.petsc import PETSc
    from hypotheses import intervals

    from fdinverse.estimators.certificate import CONTRADICTED

    tally: Counter[str] = Counter()
    for seed in range(first, first + count):
        family, optimum, found, result = intervals(seed, degree := 1 + seed % 3)
        misses = sum(not lower <= optimum <= upper for lower, upper, _ in found)
        misses += CONTRADICTED in result.certificate.assumptions
        tally.update([kind for _, _, kind in found] + ["misses"] * misses)
        PETSc.Sys.Print(
            f"{seed:4d} {family:13} degree {degree}, {result.certificate.kind:10} "
            f"{result.vertices:7,d} vertices, "
            f"width {result.certificate.width / optimum:.1e}, {misses} of {len(found)} miss"
        )
    PETSc.Sys.Print(
        f"{count} problems: {tally['guaranteed']} guaranteed and {tally['estimated']} estimated "
        f"intervals, {tally['misses']} misses"
    )
    return int(tally["misses"] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed; default: 0")
    parser.add_argument("--count", type=int, default=500, help="default: 500")
    arguments = parser.parse_args()

    sys.exit(main(arguments.first, arguments.count))
