"""The benchmark job in svy. Usage: peer_svy.py FOLDER [rake | cap LIMIT | calibrate]"""

import sys
from pathlib import Path

import polars
import svy

folder, job = Path(sys.argv[1]), sys.argv[2]
table = polars.read_csv(folder / "controls.csv", infer_schema_length=None)
levels = table.drop_nulls("level").partition_by("variable", as_dict=True)
margins = {
    name: dict(rows.select("level", "total").iter_rows()) for (name,), rows in levels.items()
}

survey = svy.Sample(
    polars.read_parquet(folder / "sample.parquet"),
    svy.Design(stratum="stratum", psu="psu", wgt="base_weight"),
)
survey = survey.weighting.create_jk_wgts(paired=True)
survey = survey.weighting.adjust("status", cells=["region", "urban"])
if job == "calibrate":
    numbers = table.filter(polars.col("level").is_null()).select("variable", "total")
    terms = {svy.Cat(name): totals for name, totals in margins.items()} | dict(numbers.iter_rows())
    survey = survey.weighting.calibrate(controls=terms)
else:
    cap = svy.TrimConfig(upper=float(sys.argv[3]), max_iter=100) if job == "cap" else None
    survey = survey.weighting.rake(controls=margins, tol=1e-8, trimming=cap)
means = survey.estimation.mean(
    "income", by="region", method="replication", variance_center="estimate"
)
print(means.to_polars().select("region", polars.col("est").alias("estimate"), "se").write_csv())
