"""Whether posteriors hold the truth, what they cost, and what a design gains."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

ARGUMENTS, sys.argv[1:] = sys.argv[1:], []  # PETSc would take them for its own
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

import prior_draws  # noqa: E402
from beliefs import Box, Dense, Fin, matern, solves_on, values_at  # noqa: E402
from prior_draws import Drawn  # noqa: E402

import fdinverse as fdi  # noqa: E402


def coverage(draws: Callable[[range], Iterator[Drawn]], count: int) -> bool:
    """Count how often the truth lies within two deviations: of each answer, and of the map."""
    held, methods = [], Counter[str]()
    for seed, drawn in enumerate(draws(range(count))):
        result = fdi.solve(drawn.problem)
        methods[result.posterior.method] += 1
        scores = {
            name: (x.posterior.mean - drawn.answers[name]) / x.posterior.deviation
            for name, x in result.answers.items()
            if x.posterior
        }
        of_map = np.mean(np.abs(_scores_of_map(result, drawn)) <= 2) if scores else 0.0
        held.append([*(abs(scores.get(name, np.inf)) <= 2 for name in drawn.answers), of_map])
        listed = np.round([*scores.values()], 2)
        print(f"{seed:4d} {result.posterior.method} {listed}, map {of_map:.0%}", flush=True)
    shares = dict(zip([*drawn.answers, "the map"], np.mean(held, axis=0), strict=True))
    listed = ", ".join(f"{name} {x:.1%}" for name, x in shares.items())
    print(f"{count} draws, {dict(methods)}; within two deviations: {listed}.")
    return all(0.92 <= x <= 0.98 for x in shares.values())


def _scores_of_map(result: fdi.Result, drawn: Drawn) -> np.ndarray:
    if result.deviation is None:  # a history has a table alone
        times, *columns = result.tables["posterior.csv"].values()
        mean, deviation = (np.interp(drawn.points[:, 0], times, x) for x in columns)
    else:
        mean, deviation = (values_at(x, drawn.points) for x in (result.mean, result.deviation))
    return (mean - drawn.field) / deviation


def quadrature(_: int) -> bool:
    """Compare two parameters of a fin with quadrature, as the noise bends their valley."""
    are_right = []
    for sigma in (0.001, 0.003, 0.005, 0.012, 0.03):
        values = Fin.readings(0.1, 8.0) + sigma * np.array([0.5, -1.0, 0.3, 0.4])
        result, exact = fdi.solve(Fin.problem(values, sigma)), Fin.quadrature(values, sigma)
        own = [x.posterior or fdi.Moments(x.value, x.error) for x in result.parameters.values()]
        shifts = ([x.mean for x in own] - exact[0]) / exact[1]
        ratios, posterior = [x.deviation for x in own] / exact[1], result.posterior
        print(
            f"sigma {sigma}: {posterior.method}, test {posterior.linearisation_error}, effective "
            f"size {posterior.effective_size}; means off by {shifts.round(2)} deviations, "
            f"deviations {ratios.round(2)} times the exact ones",
            flush=True,
        )
        are_right.append(abs(shifts).max() < 0.3 and abs(ratios - 1).max() < 0.1)
    return all(are_right)


def design(_: int) -> bool:
    """Judge five chosen wells and 100 random fives by the dense posterior of a grid."""
    box, random, wins = Box(2, 48), np.random.default_rng(0), []
    places = np.stack(np.meshgrid(*[np.linspace(0.1, 0.9, 9)] * 2), axis=-1).reshape(-1, 2)
    problem, rows = next(prior_draws.source(range(1))).problem, box.rows(places)
    prior, whole = matern(box.points, 20, 0.4), np.full(len(box.points), box.volume)
    now = Dense.of(prior, box.rows(problem.data.points), problem.data.values, 0.01).covariance

    def left(before: np.ndarray, question: str | None, chosen: np.ndarray) -> float:
        after = Dense.of(before, rows[chosen], np.zeros(5), 0.01).covariance
        return float(whole @ after @ whole if question else after.diagonal().mean()) ** 0.5

    for data, before, when in ((problem.data, now, "after 20 wells"), (None, prior, "at first")):
        for question in ("total", None):
            wanted = fdi.Design(places, count=5, question=question, sigma=0.01)
            found = fdi.solve(replace(problem, data=data, design=wanted)).design
            ours = left(before, question, np.array([int(x.name) - 1 for x in found]))
            others = [left(before, question, random.choice(81, 5, False)) for _ in range(100)]
            wins.append(np.count_nonzero(ours < np.array(others)))
            print(
                f"{question or 'the mean variance'}, {when}: {ours:.4g} is left, where we state "
                f"{found[-1].deviation:.4g}. That beats {wins[-1]} of 100 random choices, whose "
                f"median is {np.median(others):.4g}.",
                flush=True,
            )
    return min(wins) >= 95


def cost(_: int) -> bool:
    """Time runs with a posterior beside those under h1 with its default alpha, and no questions.

    They first choose their own meshes. Then h1 gets the posterior's last mesh and alpha.
    """
    kinds = prior_draws.source, prior_draws.history, prior_draws.transmissivity
    problems, ratios = {x.__name__: next(x(range(1))).problem for x in kinds}, []
    problems["pumping"] = fdi.load("pumping", ["coefficient.penalty=gaussian"])
    for name, problem in problems.items():
        plain = replace(problem, penalty=fdi.H1(length=problem.penalty.length), questions={})
        last, alpha = fdi.solve(problem), fdi.solve(plain).alpha
        on_last = {"start": last, "max_vertices": last.vertices, "estimator": "enriched"}
        runs = [
            partial(fdi.solve, problem),
            partial(fdi.solve, plain),
            partial(fdi.solve, problem, **on_last),
            partial(fdi.solve, plain, alpha=alpha, **on_last),
        ]
        seconds = np.median([[*map(_seconds, runs)] for _ in range(5)], axis=0).reshape(2, 2)
        for label, (ours, other) in zip(("own meshes", "one mesh"), seconds, strict=True):
            ratios.append(ours / other)
            print(
                f"{name}, {last.posterior.method}, {label}: {ours:.2f} s over "
                f"{other:.2f} s is {ratios[-1]:.2f}",
                flush=True,
            )
    return max(ratios) <= 2


def _seconds(run: Callable[[], object]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def solves(_: int) -> bool:
    """Count the solves of a whole run on one mesh, for ever finer ones. They should level off."""
    growths = []
    for readings in (20, 2_000):
        counts = [solves_on(cells, readings) for cells in (20, 40, 80, 160)]
        growths.append(counts[-1] / counts[-2])
        print(f"{readings:,} readings, on 20² to 160² squares: {counts} solves", flush=True)
    return max(growths) < 1.1


STUDIES = {
    "source": partial(coverage, prior_draws.source),
    "history": partial(coverage, prior_draws.history),
    "transmissivity": partial(coverage, prior_draws.transmissivity),
    "quadrature": quadrature,
    "design": design,
    "cost": cost,
    "solves": solves,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--count", type=int, default=200, help="of draws; default: 200")
    arguments = parser.parse_args(ARGUMENTS)
    sys.exit(not STUDIES[arguments.study](arguments.count))
