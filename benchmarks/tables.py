"""Time a workbook of 50 questions by 5 banner variables, under several designs and at two sizes."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from measure import SURVEYDB, heading, measure, repeated, row

BANNERS = {"sex": 2, "age": 6, "region": 9, "education": 4, "party": 5}
TABLE = [SURVEYDB, "table", "q1..q50", "--by", ",".join(BANNERS), "--output", "tables.xlsx"]
CLUSTERED = {"strata": "stratum", "psu": "psu"}
DESIGNS = {
    "No clusters, linearised": {},
    "200 PSUs, linearised": {"design": CLUSTERED},
    "Households of three, linearised": {"design": {"psu": "household"}},
    "200 PSUs, 100 jackknife replicates": {"design": CLUSTERED, "replicates": {"method": "jk2"}},
    "No clusters, 500 bootstrap replicates": {"replicates": {"method": "bootstrap", "count": 500}},
}


def write_data(folder: Path, rows: int) -> None:
    """Simulated: each question has five answers, and 3% of people skip it."""
    random, at = np.random.default_rng(1), np.arange(rows)
    data = {"stratum": at % 100, "psu": at % 200, "household": at // 3}
    data |= {name: random.integers(1, levels + 1, rows) for name, levels in BANNERS.items()}
    for number in range(1, 51):
        answers = np.digitize(random.normal(0.1 * data["party"], 1), [-1, 0, 0.6, 1.4]) + 1
        data[f"q{number}"] = pd.Series(answers, dtype="Int8").mask(random.random(rows) < 0.03)
    pd.DataFrame(data).to_parquet(folder / "poll.parquet")


def weigh(folder: Path, keys: dict[str, object]) -> None:
    """Raked to all five banners."""
    controls = {
        name: {level: 1e6 * (9 + level) / (n * (9.5 + n / 2)) for level in range(1, n + 1)}
        for name, n in BANNERS.items()
    }
    weight = {"from": "poll", **keys, "steps": [{"rake": {"controls": controls}}]}
    recipe = {"sources": {"poll": "poll.parquet"}, "weights": {"person": weight}}
    (folder / "survey.yml").write_text(json.dumps(recipe))
    measure([[SURVEYDB, "run"]], folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=3)
    times = parser.parse_args().times
    heading("Design", "10,000 rows", "100,000 rows", "Ratio")
    for title, keys in DESIGNS.items():
        found = []
        for rows in (10_000, 100_000):
            with tempfile.TemporaryDirectory() as scratch:
                write_data(Path(scratch), rows)
                weigh(Path(scratch), keys)
                found.append(repeated([TABLE], Path(scratch), times))
        row(title, *found, f"{found[1].seconds / found[0].seconds:.1f}")


if __name__ == "__main__":
    main()
