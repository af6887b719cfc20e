"""The benchmark jobs in svy.

Usage: peer_svy.py FOLDER [rake | cap LIMIT | calibrate | poll COUNT | office COUNT | microdata]
"""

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
data = polars.read_parquet(folder / "sample.parquet")
by_region = {"by": "region", "method": "replication", "variance_center": "estimate"}

if job == "microdata":
    supplied = svy.SdrWgts(prefix="w", n_reps=80)
    survey = svy.Sample(data, svy.Design(wgt="base_weight", rep_wgts=supplied))
    survey.estimation.median("income", **by_region)
    survey.estimation.prop("education", **by_region)
else:
    design = {"psu": "id"} if job == "poll" else {"stratum": "stratum", "psu": "psu"}
    survey = svy.Sample(data, svy.Design(wgt="base_weight", **design))
    if job in ("poll", "office"):
        survey = survey.weighting.create_bs_wgts(int(sys.argv[3]), rstate=1)
    else:
        survey = survey.weighting.create_jk_wgts(paired=True)
        survey = survey.weighting.adjust("status", cells=["region", "urban"])

if job in ("calibrate", "office"):
    numbers = table.filter(polars.col("level").is_null()).select("variable", "total")
    terms = {svy.Cat(name): totals for name, totals in margins.items()} | dict(numbers.iter_rows())
    survey = survey.weighting.calibrate(controls=terms)
elif job != "microdata":
    cap = svy.TrimConfig(upper=float(sys.argv[3]), max_iter=100) if job == "cap" else None
    survey = survey.weighting.rake(controls=margins, tol=1e-8, trimming=cap)
means = survey.estimation.mean("income", **by_region)
print(means.to_polars().select("region", polars.col("est").alias("estimate"), "se").write_csv())
