"""How near the default answer comes to known true sources, also if one reading is grossly wrong."""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

FIRST = 1_000  # seed; the rule's constants were chosen on the seeds below 110
VERTICES, FEWER = 3_000, 1_200  # at most; fewer for TV and coefficients, whose solves are slow
STEP = 10**0.25  # between the alphas that are tried in hindsight
PATIENCE = 3  # steps without a gain, after which a direction is given up


def best_in_hindsight(truth: Any, result: Any) -> float:
    """Return the least error of any alpha, with all readings, on the mesh of a result."""
    from fdinverse.errors import InputError, NotConverged
    from fdinverse.inversions.choice import discrete_problem
    from fdinverse.optimisers.goal import Goal

    problem = truth.stated()
    discrete = discrete_problem(problem, problem.domain_of(result.mesh), degree=result.degree)
    start = result.alpha or discrete.natural_alpha()
    goal, best = Goal(tolerance=1e-3 if problem.unknown else 1e-6), truth.error(result.source)
    for factor in (STEP, 1 / STEP):
        alpha, idle, least = start, 0, truth.error(result.source)
        while idle < PATIENCE:
            # The steps double while nothing is gained, so as to look past a plateau.
            alpha *= factor ** (2**idle)
            try:
                error = truth.error(discrete.minimiser(alpha, goal).solution.source)
            except (InputError, NotConverged):
                break
            idle, least = 0 if error < 0.995 * least else idle + 1, min(least, error)
        best = min(best, least)
    return best


def measured(seed: int) -> dict[str, Any]:
    """Return one problem's errors. That of a run which is refused is infinite."""
    import truths

    import fdinverse as fdi

    truth, began = truths.truth(seed), time.perf_counter()
    row: dict[str, Any] = {"seed": seed, "kind": truth.kind, "slip": truth.slip[1]}
    row |= {"data": type(truth.problem.data).__name__, "readings": truth.values.size}
    runs = {"default": (False, None), "discrepancy": (False, "discrepancy"), "spoilt": (True, None)}
    results, problem = {}, truth.problem
    limit = FEWER if problem.unknown or isinstance(problem.penalty, fdi.TV) else VERTICES
    for name, (spoilt, rule) in runs.items():
        try:
            results[name] = result = fdi.solve(
                truth.stated(spoilt), rule=rule, degree="auto", max_vertices=limit, refit=False
            )
        except fdi.InputError as error:
            row |= {name: np.inf, f"{name} refusal": str(error)}
        else:
            row |= {name: truth.error(result.source), f"{name} left out": result.left_out or []}
            row |= {f"{name} alpha": result.alpha, f"{name} status": result.status}
    reference = results.get("default") or results.get("discrepancy")
    row["best"] = min(best_in_hindsight(truth, reference), row["discrepancy"]) if reference else 1.0
    return row | {"seconds": round(time.perf_counter() - began)}


def summarise(rows: list[dict[str, Any]]) -> None:
    counts = [row["readings"] for row in rows]
    print(f"{len(rows)} problems, with {min(counts)} to {max(counts):,} readings")
    pairs = ("default", "best"), ("discrepancy", "best"), ("spoilt", "default")
    for ours, theirs in pairs:
        ratios = np.nan_to_num([x[ours] / x[theirs] for x in rows], nan=np.inf, posinf=np.inf)
        print(
            f"{ours} over {theirs}: median {np.median(ratios):.2f}, at most 1.5 in "
            f"{np.sum(ratios <= 1.5)}, over 3 in {np.sum(ratios > 3)}, worst {ratios.max():.2f}"
        )
    print(f"clean data lose a reading in {sum(bool(x.get('default left out')) for x in rows)}")
    print(f"spoilt data lose a reading in {sum(bool(x.get('spoilt left out')) for x in rows)}")


def main(record: Path, first: int, count: int, stride: int) -> None:
    del sys.argv[1:]  # PETSc would take them for its own
    warnings.simplefilter("ignore")

    def recorded() -> dict[int, dict[str, Any]]:
        lines = record.read_text().splitlines() if record.exists() else []
        return {row["seed"]: row for row in map(json.loads, lines)}

    for seed in (x for x in range(first, first + count, stride) if x not in recorded()):
        row = measured(seed)
        with open(record, "a") as file:
            print(json.dumps(row), file=file)
        errors = ", ".join(
            f"{x} {row[x]:.3f}" for x in ("best", "default", "discrepancy", "spoilt")
        )
        print(
            f"{seed:4d} {row['kind']:9} {row['readings']:5d} {row['data']:7} {errors}", flush=True
        )
    summarise(list(recorded().values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path, help="a file that gains a line for each problem")
    parser.add_argument("--first", type=int, default=FIRST, help=f"seed; default: {FIRST}")
    parser.add_argument("--count", type=int, default=100, help="default: 100")
    parser.add_argument("--stride", type=int, default=1, help="between seeds, to share the work")
    arguments = parser.parse_args()

    main(arguments.record, arguments.first, arguments.count, arguments.stride)
