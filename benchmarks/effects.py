"""Causal effects: their accuracy on a real experiment, their intervals' coverage, and their time.

python benchmarks/effects.py lalonde nsw_dw.dta cps_controls.dta
python benchmarks/effects.py coverage [--studies 400] [--methods Mixed Linear analyze]
python benchmarks/effects.py prior       # the coverage under BDeu and BGe, of their own networks
python benchmarks/effects.py speed [TABLE ...]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import bnexact as bn

N_VARIABLES, N_ROWS, ESS = 4, 50, 4.0
STUDY_ROWS = 1000
EXPERIMENT = 1794  # dollars: the difference of the means in LaLonde's experiment

# From the treatment and a prognosis, which the covariates determine.
Outcome = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
OUTCOMES: dict[str, Outcome] = {
    "skewed": lambda x, z, rng: z + (1 + 0.6 * x) * rng.lognormal(0, 0.9, len(x)),
    "mostly zero, more often not": lambda x, z, rng: (
        (rng.random(len(x)) < 0.15 + 0.15 * x) * rng.gamma(4, 5 + z)
    ),
    "mostly zero, larger amounts": lambda x, z, rng: (
        (rng.random(len(x)) < 0.2) * rng.gamma(4, 5 + 6 * x + z)
    ),
    "binary": lambda x, z, rng: rng.random(len(x)) < expit(x + z - 2.5),
}


def study(n_rows: int, is_trial: bool, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """A skewed, a categorical and an idle covariate, the treatment, and the prognosis."""
    income, region = rng.exponential(size=n_rows), rng.integers(3, size=n_rows)
    chances = 0.5 if is_trial else expit(0.8 * (income - 1) + 0.5 * (region - 1))
    table = pd.DataFrame({"income": income, "region": np.array(list("abc"))[region]})
    table = table.assign(idle=rng.normal(size=n_rows), treated=rng.random(n_rows) < chances)
    return table, income + 0.5 * region


def coverage_of(is_trial: bool, outcome: Outcome, method: str, n_studies: int) -> list[float]:
    """How often `effect` and its `if_any` hold the truth, and how often a miss draws no warning."""
    known = bn.Constraints(tiers=[["income", "region", "idle"], "treated", "outcome"])
    rng, tallies = np.random.default_rng(0), np.zeros(3)
    _, prognosis = study(10**6, is_trial, rng)
    without, treated = (
        outcome(np.full(10**6, x), prognosis, np.random.default_rng(1)).mean() for x in (0, 1)
    )
    for _ in range(n_studies):
        table, prognosis = study(STUDY_ROWS, is_trial, rng)
        table["outcome"] = outcome(table["treated"].to_numpy(), prognosis, rng)
        if method == "analyze":
            result = bn.analyze(table, prior=known, rng=rng, n_threads=1)
        else:
            result = bn.posterior(table, score=getattr(bn, method)(), prior=known, n_threads=1)
        effect = result.effect("treated", "outcome", size=1000, rng=rng)
        intervals = effect.interval(0.9), effect.if_any.interval(0.9)
        whole, if_any = (lower <= treated - without <= upper for lower, upper in intervals)
        tallies += if_any, whole, not whole and "go by if_any" not in repr(effect)
    return (tallies / n_studies).tolist()


def coverage(n_studies: int, methods: list[str]) -> None:
    print(f"The share of {n_studies} studies of {STUDY_ROWS} rows whose 90% interval has the truth")
    print("| method | design | outcome | if_any | effect | effect misses, with no warning |")
    print("|---|---|---|--:|--:|--:|")
    for method, is_trial, name in product(methods, [True, False], OUTCOMES):
        shares = coverage_of(is_trial, OUTCOMES[name], method, n_studies)
        design, cells = "trial" if is_trial else "confounded", (f"{p:.1%}" for p in shares)
        print(f"| {method} | {design} | {name} | {' | '.join(cells)} |", flush=True)


def lalonde(experiment_path: str, survey_path: str) -> None:
    """The effect of job training on the earnings of 1978, with each of two groups of controls."""
    experiment, survey = (
        bn.read_table(path).drop(columns="data_id") for path in (experiment_path, survey_path)
    )
    tables = {
        "experiment": experiment,
        "survey": pd.concat([experiment[experiment["treat"] == 1], survey], ignore_index=True),
    }
    earlier = [label for label in experiment if label not in ("treat", "re78")]
    known = bn.Constraints(tiers=[earlier, "treat", "re78"])
    print(f"The experiment's own answer is ${EXPERIMENT:,}.")
    print("| controls | method | dollars | 95% interval | P(any effect) |\n|---|---|--:|--:|--:|")
    for name, table in tables.items():

        def show(method: str, size: float, lower: float, upper: float, rest: str = "") -> None:
            print(f"| {name} | {method} | {size:,.0f} | {lower:,.0f} to {upper:,.0f} | {rest} |")  # noqa: B023

        for method, adjusters in ("difference of the means", []), ("least squares", earlier):
            X = table[["treat", *adjusters]].assign(intercept=1).to_numpy(float)
            y, pulls = table["re78"].to_numpy(float), np.linalg.pinv(X)
            size, error = pulls[0] @ y, np.linalg.norm(pulls[0] * (y - X @ (pulls @ y)))
            show(method, size, size - 1.96 * error, size + 1.96 * error)
        results = {
            "Mixed": bn.posterior(table, prior=known),
            "Linear": bn.posterior(table, score=bn.Linear(), prior=known),
            "analyze": bn.analyze(table, prior=known, rng=0),
        }
        for method, result in results.items():
            effect = result.effect("treat", "re78", rng=0)
            size = effect.if_any
            show(f"{method}, if_any", size.mean, *size.interval(), f"{effect.p_nonzero:.2f}")


def discrete_network(dag: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """Binary rows from BDeu's prior, and the effect of the first variable on the second."""
    states = np.array(list(product([0, 1], repeat=N_VARIABLES)))
    factors = []
    for v, parents in enumerate(dag.T):
        q = 2 ** parents.sum()
        table = rng.dirichlet(np.full(2, ESS / (2 * q)), q)
        factors.append(table[states[:, parents] @ 2 ** np.arange(parents.sum()), states[:, v]])
    effect = np.prod(factors[1:], axis=0) @ (states[:, 1] * (2 * states[:, 0] - 1))
    rows = states[rng.choice(len(states), N_ROWS, p=np.prod(factors, axis=0))]
    return pd.DataFrame(rows).astype(pd.CategoricalDtype([0, 1])), effect


def gaussian_network(dag: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """The same from BGe's prior, in which each family has a normal-Wishart draw of its own."""
    slopes, noise = np.zeros(dag.shape), np.zeros((N_ROWS, N_VARIABLES))
    for v, parents in enumerate(dag.T):
        k = parents.sum() + 1
        precision = np.atleast_2d(stats.wishart.rvs(k + 2, 2 * np.eye(k), random_state=rng))
        slopes[parents, v] = -precision[:-1, -1] / precision[-1, -1]
        noise[:, v] = (rng.normal() + rng.normal(size=N_ROWS)) / np.sqrt(precision[-1, -1])
    totals = np.linalg.inv(np.eye(N_VARIABLES) - slopes)
    return pd.DataFrame(noise @ totals), totals[0, 1]


def coverage_under_the_prior(n_networks: int) -> None:
    """An interval that ends on the spike at zero holds over 90%, so ties are also broken by lot."""
    print(f"Of {n_networks} networks from the prior, the share whose effect is in its 90% interval")
    print("| score | in the interval | with ties at zero broken by lot |\n|---|--:|--:|")
    rng = np.random.default_rng(0)
    no_data = bn.posterior(np.zeros((1, N_VARIABLES), int))  # one level each: the uniform prior
    for score, network in (
        (bn.BDeu(ESS), discrete_network),
        (bn.BGe(prior_mean=0), gaussian_network),
    ):
        inside, central = 0, 0
        for dag in no_data.sample(n_networks, rng):
            table, truth = network(dag, rng)
            truth *= abs(truth) > 1e-13
            effect = bn.posterior(table, score=score).effect(0, 1, size=200, rng=rng)
            lower, upper = effect.interval(0.9)
            inside += lower <= truth <= upper
            rank = (effect.draws < truth).mean() + rng.random() * (effect.draws == truth).mean()
            central += 0.05 <= rank <= 0.95
        print(
            f"| {type(score).__name__} | {inside / n_networks:.3f} | {central / n_networks:.3f} |"
        )


def speed(paths: list[str]) -> None:
    rng, heart = np.random.default_rng(0), bn.examples.heart()
    dag = bn.examples.random_network(20, max_parents=3).adjacency.to_numpy()
    slopes = dag * rng.uniform(0.3, 1, dag.shape) * rng.choice([-1, 1], dag.shape)
    gaussian = rng.normal(size=(500, 20)) @ np.linalg.inv(np.eye(20) - slopes)
    results = {
        "heart, Mixed": lambda: bn.posterior(heart),
        "heart, Linear": lambda: bn.posterior(heart, score=bn.Linear()),
        "heart, analyze": lambda: bn.analyze(heart, rng=0),
        "20 simulated columns, BGe": lambda: bn.posterior(gaussian),
    }
    for path in paths:
        results[f"{Path(path).name}, up to 3 parents"] = partial(bn.posterior, path, max_parents=3)
    print("effects(), with 2,000 draws\n| table | seconds |\n|---|--:|")
    for name, compute in results.items():
        result = compute()
        start = time.perf_counter()
        result.effects(rng=0)
        print(f"| {name} | {time.perf_counter() - start:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["lalonde", "coverage", "prior", "speed"])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--methods", nargs="+", default=["Mixed", "Linear"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", bn.ModelWarning)
    {
        "lalonde": lambda: lalonde(*args.files),
        "coverage": lambda: coverage(args.studies, args.methods),
        "prior": lambda: coverage_under_the_prior(args.studies),
        "speed": lambda: speed(args.files),
    }[args.part]()
