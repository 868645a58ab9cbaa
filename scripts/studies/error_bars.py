"""How often the truth lies within two standard deviations, for exact data with seeded noise."""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

LEAK, LEAK_SIGMA = (0.58, 0.61, 1.0), 0.00027
HEAD = (0.083, 0.086, 0.092), (0.33, 0.004125, 0.33)
Scores = Iterator[np.ndarray | None]  # errors in deviations; None for a wrong number of sources


def leak(seeds: range) -> Scores:
    """The example's sensors. The refit does not use the optimum's proof, so that is left out."""
    import fdinverse as fdi
    from fdinverse.problems.exact import square_potentials

    problem = fdi.load("leak")
    points = problem.data.points
    for seed in seeds:
        errors = LEAK_SIGMA * np.random.default_rng(seed).standard_normal(len(points))
        data = fdi.Sensors(points, square_potentials(points, LEAK[:2]) + errors)
        found = fdi.solve(replace(problem, data=data), degree="auto", estimator="enriched")
        if len(found.point_sources) != 1:
            yield None
            continue
        (x,) = found.point_sources
        yield np.subtract([*x.position, x.weight], LEAK) / [*x.position_error, x.weight_error]


def head(seeds: range) -> Scores:
    """One or two dipoles of 30 nA m anywhere in the upper brain, at least 4 cm apart."""
    import fdinverse as fdi
    from fdinverse.problems.exact import dipole_potentials

    problem = fdi.load("head")
    points, sigma = problem.data.points, problem.data.sigma
    for seed in seeds:
        random, count = np.random.default_rng(seed), 1 + seed % 2
        places = random.uniform([-0.075, -0.075, 0], 0.075, (100, 3))
        places = places[np.linalg.norm(places, axis=1) < 0.075]
        places = np.vstack([places[0], places[np.linalg.norm(places - places[0], axis=1) > 0.04]])
        moments = random.standard_normal((count, 3))
        moments *= 3e-8 / np.linalg.norm(moments, axis=1, keepdims=True)
        truths = np.hstack([places[:count], moments])
        values = sum(dipole_potentials(points, x[:3], x[3:], *HEAD) for x in truths)
        data = fdi.Sensors(
            points, values + sigma * random.standard_normal(len(points)), sigma=sigma
        )
        dipoles = fdi.solve(replace(problem, data=data)).dipoles
        if len(dipoles) != count:
            yield None
            continue
        x = min(dipoles, key=lambda x: np.linalg.norm(x.position - truths[0, :3]))
        yield ([*x.position, *x.moment] - truths[0]) / [*x.position_error, *x.moment_error]


def pumping_test(seeds: range) -> Scores:
    """The example's wells and times. The noise level is not stated, so the residual gives it."""
    import fdinverse as fdi
    from fdinverse.problems.in_time import AQUIFER, hantush

    problem = replace(fdi.load("pumping-test"), questions={})
    survey, places = problem.data, problem.data.stations.given
    distances = np.linalg.norm(places[survey.rows[:, 2]] - places[survey.rows[:, 0]], axis=1)
    exact = survey.strengths * hantush(distances, survey.times, *AQUIFER.values())
    for seed in seeds:
        values = exact + 0.01 * np.random.default_rng(seed).standard_normal(len(exact))
        found = fdi.solve(problem.with_data(survey.with_values(values, None))).parameters
        yield np.array([(found[name].value - x) / found[name].error for name, x in AQUIFER.items()])


STUDIES = {
    "leak": (leak, "x y weight"),
    "head": (head, "x y z px py pz"),
    "pumping-test": (pumping_test, "T S c"),
}


def main(name: str, count: int) -> int:
    (study, names), held = STUDIES[name], []
    for seed, scores in enumerate(study(range(count))):
        print(f"{seed:4d} {'A WRONG NUMBER' if scores is None else scores.round(2)}", flush=True)
        held += [] if scores is None else [np.abs(scores) <= 2]
    shares = np.sum(held, axis=0) / count
    listed = ", ".join(f"{x} {share:.1%}" for x, share in zip(names.split(), shares, strict=True))
    print(f"{count} draws: the right number in {len(held)}; within two deviations: {listed}.")
    return int(shares.min() < 0.9 or shares.max() > 0.99)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=STUDIES, default="leak")
    parser.add_argument("--count", type=int, default=200, help="default: 200")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    sys.exit(main(arguments.study, arguments.count))
