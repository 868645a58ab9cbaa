"""Whether the intervals and ranges of many random problems hold their exact optima."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))


def main(first: int, count: int) -> int:
    del sys.argv[1:]  # PETSc would take them for its own
    import hypotheses
    import sites
    from firedrake.petsc import PETSc

    from fdinverse.results.certificate import CONTRADICTED

    tally: Counter[str] = Counter()
    for seed in range(first, first + count):
        # Each collection counts its own seeds, and so takes its families in turn.
        tens, ones = divmod(seed, 10)
        collection, own = (
            (hypotheses, 3 * tens + ones) if ones < 3 else (sites, 7 * tens + ones - 3)
        )
        family, optimum, found, result = collection.intervals(own, degree := 1 + tens % 3)
        missing = [kind for lower, upper, kind in found if not lower <= optimum <= upper]
        missing += ["guaranteed"] * (CONTRADICTED in result.certificate.assumptions)
        tally.update([kind for _, _, kind in found] + [f"{kind} miss" for kind in missing])
        lower, upper, kind = found[-1]
        PETSc.Sys.Print(
            f"{seed:4d} {family:13} {result.penalty:7} {result.problem.domain.dim}D "
            f"degree {degree}, {kind:10} {result.vertices:7,d} vertices, "
            f"width {(upper - lower) / optimum:.1e}, "
            f"{len(found)} intervals{''.join(f', MISS: {x}' for x in missing)}"
        )
    for seed in range(first, first + count // 5):
        family, (least, most), found = hypotheses.ranges(seed)
        misses = not (found.lower <= least and most <= found.upper)
        tally.update([f"{found.kind} range"] + [f"{found.kind} range miss"] * misses)
        excess = (found.upper - found.lower) / (most - least)
        PETSc.Sys.Print(
            f"{seed:4d} {family:13} {found.kind} range, {excess:.3g} times the exact one"
            + ", MISS" * misses
        )
    PETSc.Sys.Print(
        f"{count // 5} questions: {tally['guaranteed range miss']} of {tally['guaranteed range']} "
        "guaranteed ranges miss"
    )
    PETSc.Sys.Print(
        f"{count} problems: {tally['guaranteed miss']} of {tally['guaranteed']} guaranteed and "
        f"{tally['estimated miss']} of {tally['estimated']} estimated intervals miss"
    )
    return int(tally["guaranteed miss"] + tally["guaranteed range miss"] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed; default: 0")
    parser.add_argument("--count", type=int, default=1000, help="default: 1000")
    arguments = parser.parse_args()

    sys.exit(main(arguments.first, arguments.count))
