"""Whether the intervals and ranges of many random problems hold their exact optima."""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))


def main(first: int, count: int, further: int) -> int:
    del sys.argv[1:]  # PETSc would take them for its own
    import hypotheses
    import manufactured
    import sites
    from firedrake.petsc import PETSc

    from fdinverse.errors import NotConverged
    from fdinverse.results.certificate import CONTRADICTED

    tally: Counter[str] = Counter()
    for seed in range(first, first + count + further):
        # Each collection counts its own seeds, and so takes its families in turn.
        tens, ones = divmod(seed, 10)
        collection, own = (
            (hypotheses, 3 * tens + ones) if ones < 3 else (sites, 7 * tens + ones - 3)
        )
        if seed >= first + count:
            collection, own = manufactured, seed - count
        try:
            family, optimum, found, result = collection.intervals(own, degree := 1 + tens % 3)
        except NotConverged as error:
            tally["refused"] += 1
            PETSc.Sys.Print(f"{seed:4d} is refused: {error}")
            continue
        missing = [kind for lower, upper, kind in found if not lower <= optimum <= upper]
        missing += ["guaranteed"] * (CONTRADICTED in result.certificate.assumptions)
        tally.update([kind for _, _, kind in found] + [f"{kind} miss" for kind in missing])
        lower, upper, kind = found[-1]
        name = collection.__name__
        tally.update([name] + [f"{name} proved"] * (kind == "guaranteed"))
        tally[f"{name} narrow"] += bool(kind == "guaranteed" and upper - lower < 0.1 * optimum)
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
    for name in ("hypotheses", "sites", "manufactured"):
        PETSc.Sys.Print(
            f"{name}: of {tally[name]} last intervals, {tally[name + ' proved']} are guaranteed, "
            f"and {tally[name + ' narrow']} of those narrower than 10% of the optimum"
        )
    PETSc.Sys.Print(
        f"{count // 5} questions: {tally['guaranteed range miss']} of {tally['guaranteed range']} "
        "guaranteed ranges miss"
    )
    PETSc.Sys.Print(
        f"{count + further} problems: {tally['guaranteed miss']} of {tally['guaranteed']} "
        f"guaranteed and {tally['estimated miss']} of {tally['estimated']} estimated intervals miss"
        f"; {tally['refused']} problems are refused"
    )
    return int(tally["guaranteed miss"] + tally["guaranteed range miss"] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed; default: 0")
    parser.add_argument("--count", type=int, default=1000, help="default: 1000")
    parser.add_argument(
        "--further", type=int, default=300, help="on rims, with formulas and in time; default: 300"
    )
    arguments = parser.parse_args()

    sys.exit(main(arguments.first, arguments.count, arguments.further))
