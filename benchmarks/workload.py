"""Write the benchmark's simulated survey: sample.parquet, sample.csv and controls.csv.

Strata of two PSUs; a status of rr (respondent), nr (nonrespondent), in (ineligible) or
uk (unknown); a lognormal base weight; and raking variables whose controls are up to 30% off.
"""

import random
from pathlib import Path

import duckdb

FIVE_MARGINS = {"region": 9, "age": 6, "sex": 2, "race": 5, "education": 5}
EIGHT_MARGINS = {**FIVE_MARGINS, "state": 51, "tenure": 3, "size": 5}
NUMERIC_MEANS = {"rooms": 5.1, "commute": 29.0}


def write(
    folder: Path,
    rows: int,
    margins: dict[str, int] = FIVE_MARGINS,
    *,
    psus: int = 160,
    numeric: bool = False,
    outcomes: int = 0,
    csv: bool = False,
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    chance = random.Random(1)
    columns, controls = [], ["variable,level,total"]
    for name, levels in margins.items():
        # A level's share is that of u^1.2 in its slice of (0, 1), so shares are unequal.
        columns.append(f"1 + floor({levels} * random() ** 1.2)::bigint as {name}")
        ends = [(level / levels) ** (1 / 1.2) for level in range(levels + 1)]
        shares = [(ends[at + 1] - ends[at]) * chance.uniform(0.7, 1.3) for at in range(levels)]
        controls += [
            f"{name},{at},{100 * rows * s / sum(shares)!r}" for at, s in enumerate(shares, 1)
        ]
    if numeric:
        columns += ["1 + 8 * random() as rooms", "60 * random() as commute"]
        controls += [f"{name},,{100 * rows * mean!r}" for name, mean in NUMERIC_MEANS.items()]
    columns += [f"random() as y{number}" for number in range(1, outcomes + 1)]
    (folder / "controls.csv").write_text("\n".join(controls) + "\n")

    with duckdb.connect(config={"threads": 1}) as db:  # one thread keeps the seeded stream in order
        db.execute(f"""
            select setseed(0.5);
            create macro normal() as sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random());
            create table drawn as
            select range as id, 1 + floor({psus} * random())::bigint as psu, {", ".join(columns)},
                (random() < 0.5)::bigint as urban, exp(4.5 + 0.5 * normal()) as base_weight,
                random() as screen, random() as reply, normal() as luck
            from range({rows});
            create view sample as
            select * exclude (screen, reply, luck), (psu + 1) // 2 as stratum,
                case when screen < 0.06 then 'uk' when screen < 0.1 then 'in'
                    when reply < 0.55 + 0.04 * age + 0.05 * urban then 'rr' else 'nr' end as status,
                if(status = 'rr',
                    exp(10 + 0.1 * education + 0.14 * sin(psu * psu) + 0.7 * luck), null) as income
            from drawn""")
        # Row groups as large as pandas writes them, which leaves less to read in parallel.
        db.table("sample").to_parquet(str(folder / "sample.parquet"), row_group_size=1 << 20)
        if csv:
            db.table("sample").to_csv(str(folder / "sample.csv"))
