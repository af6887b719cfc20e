"""Draw, weight and estimate many times from a simulated population whose truth is known.

Reports the bias before and after weighting, and how often 95% intervals cover the truth.
"""

import argparse
import json
import tempfile
import warnings
from multiprocessing import Pool
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from surveydb import Project

from measure import heading, row

STRATA, AREAS, PERSONS = 30, 50, 100  # areas in a stratum, and persons in an area on average
# Title: statistic, variable, domain.
TARGETS = {
    "mean income": ("mean", "income", None),
    "share employed": ("mean", "employed", None),
    "total income": ("total", "income", None),
    "mean income of the young": ("mean", "income", "age = 1"),
}
# Title: weight, variance method.
METHODS = {
    "jackknife": ("jackknife", None),
    "bootstrap": ("bootstrap", None),
    "linearisation": ("jackknife", "linearised"),
}
TRIMMED = {
    f"{parent}, `{limits}` limits": (f"{parent}_{limits}", None)
    for parent in ("jackknife", "bootstrap")
    for limits in ("same", "scaled")
}


def population() -> pd.DataFrame:
    random = np.random.default_rng(0)
    sizes = random.integers(PERSONS // 2, PERSONS * 3 // 2, STRATA * AREAS)
    area = np.repeat(np.arange(STRATA * AREAS), sizes)
    n, effect = len(area), random.normal(0, 0.15, STRATA * AREAS)[area]
    age, education = random.integers(1, 5, n), random.integers(1, 4, n)
    return pd.DataFrame(
        {
            "id": np.arange(n),
            "area": area,
            "stratum": area // AREAS,
            "age": age,
            "education": education,
            "income": np.exp(
                9.5 + 0.1 * age + 0.25 * education + effect + random.normal(0, 0.4, n)
            ),
            "employed": (
                random.random(n) < 1 / (1 + np.exp(0.8 - 0.7 * education - 2 * effect))
            ).astype(int),
            # Response rises with age and education, and so with both outcomes.
            "propensity": 0.95 * np.exp(0.12 * (age - 4) + 0.25 * (education - 3)),
        }
    )


def recipe(folder: Path, seed: int) -> dict:
    def weight(replicates: dict) -> dict:
        steps = [
            {"nonresponse": {"by": "age"}},
            {"rake": {"controls_from": {"table": "people", "margins": ["age", "education"]}}},
        ]
        disposition = {"column": "responded", "respondent": "true", "nonrespondent": "false"}
        return {
            "from": "persons",
            "id": "id",
            "disposition": disposition,
            "replicates": replicates,
            "steps": steps,
        }

    weights = {
        "jackknife": weight({"method": "jk2"}),
        "bootstrap": weight({"method": "bootstrap", "count": 200, "seed": seed}),
    }
    for name, _ in TRIMMED.values():
        parent, limits = name.split("_")
        weights[name] = {
            "parent": parent,
            "steps": [{"trim": {"max": {"mean": 2.2}, "replicate_limits": limits}}],
        }
    return {
        "sources": {"areas": str(folder / "areas.parquet")},
        "samples": {
            "psus": {
                "from": "areas",
                "id": "area",
                "method": "chromy",
                "size": "size",
                "strata": "stratum",
                "n": 2,
                "seed": seed,
            },
            "persons": {
                "from": "people",
                "id": "id",
                "parent": "psus",
                "method": "srs",
                "n": 30,
                "seed": seed,
            },
        },
        "weights": weights,
    }


def one_survey(task: tuple[Path, int]) -> list[dict]:
    shared, seed = task
    warnings.simplefilter("ignore")
    people = duckdb.read_parquet(str(shared / "people.parquet")).df()
    people["responded"] = np.random.default_rng(seed).random(len(people)) < people.pop("propensity")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "survey.yml").write_text(json.dumps(recipe(shared, seed)))
        project = Project(folder, sources={"people": people}, threads=1)
        project.run()
        results = []
        for target, (statistic, variable, where) in TARGETS.items():
            divisor = "/ sum(base)" if statistic == "mean" else ""
            query = (
                f"select sum(base * {variable}) {divisor} from weights.jackknife join "
                f"trace.jackknife using (id) where {where or 'true'}"
            )
            before = project.sql(query).iloc[0, 0]
            for method, (weight, variance) in (
                METHODS | (TRIMMED if target == "mean income" else {})
            ).items():
                found = project.estimate(
                    statistic, variable, weight=weight, where=where, variance=variance
                )
                results.append(
                    {
                        "target": target,
                        "method": method,
                        "before": before,
                        **found.iloc[0][["estimate", "se", "ci_low", "ci_high"]],
                    }
                )
        return results


def percent(values: pd.Series, digits: int) -> str:
    """A mean over the draws, with its Monte Carlo standard error."""
    return f"{100 * values.mean():.{digits}f}% ± {100 * values.sem():.{digits}f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    people = population()
    truth = {
        title: (people.query(where.replace("=", "==")) if where else people)[variable].agg(
            statistic.replace("total", "sum")
        )
        for title, (statistic, variable, where) in TARGETS.items()
    }
    with tempfile.TemporaryDirectory() as folder, Pool(options.processes) as pool:
        areas = people.groupby(["stratum", "area"]).size().reset_index(name="size")
        for name, table in (("people", people), ("areas", areas)):
            duckdb.from_df(table).to_parquet(f"{folder}/{name}.parquet")
        draws = pool.map(
            one_survey, [(Path(folder), seed) for seed in range(1, options.draws + 1)], 5
        )

    heading("Estimate", "Variance", "Bias before", "Bias after", "Coverage", "SE / true SD")
    results = pd.DataFrame([result for draw in draws for result in draw])
    for (target, method), part in results.groupby(["target", "method"], sort=False):
        true = truth[target]
        covered = (part.ci_low <= true) & (true <= part.ci_high)
        ratio = (part.se**2).mean() ** 0.5 / part.estimate.std()
        label = f"{target}, trimmed" if method in TRIMMED else target
        row(
            label,
            method,
            percent(part.before / true - 1, 2),
            percent(part.estimate / true - 1, 2),
            percent(covered, 1),
            f"{ratio:.2f}",
        )


if __name__ == "__main__":
    main()
