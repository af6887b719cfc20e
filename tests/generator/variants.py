"""The catalogue: for each kind of step its main options, as functions of a `fits.Draft`.

The first variant of a kind suits any weights. It stands in where the planned one cannot.
"""

MACROS = """
{% macro by_mean(cells, power) %}
select cell, replicate, if(weight = 0, 1, pow(amount / weight / 8, {{ power }})) as factor
from {{ cells }}
{% endmacro %}

{% macro by_mean_weight(cells, power) %}
select cell, replicate, if(weight = 0, 1, pow(abs(20 * replicate_units / weight), {{ power }}))
    as factor
from {{ cells }}
{% endmacro %}

{% macro by_count(cells, most) %}
select cell, replicate, 1 + {{ most }} / units as factor from {{ cells }}
{% endmacro %}
"""
FRAME = {"covers": "frame"}
MARGINS = {"margins": ["sex", "age"]}


def propensity(d, use):
    predictors = ["x", "keen"] if d.room < 2 else ["x"]
    classes = {"classes": 4 if d.room < 4 else 2} if use == "classes" else {}
    return {"propensity": {"predictors": predictors, "use": use} | classes}


def tree(d):
    alpha = [0.05, 0.02, 0.12, 0.008, 0.003, 0.001][d.room]
    return {"tree": {"predictors": ["keen", "sex"], "alpha": alpha, "min_size": 30}}


def true_sum(d):
    """An assertion that fails unless the respondents have the naive weights' sum."""
    total = d.state.w[d.rows(), 0].sum()
    return {
        "sql": "select sum(weight) from units where disposition = 'respondent' "
        f"having abs(sum(weight) / {total} - 1) > 1e-4"
    }


def from_(by, source):
    return {"by": [by], "controls_from": source}


CATALOGUE = {
    "base": {
        "weight": lambda d: {"weight": "w"},
        "probability": lambda d: {"probability": ["p", "p2"]},
        "hits": lambda d: {"probability": "p", "hits": "times"},
    },
    "factor": {
        "by class": lambda d: {"value": "1 + age / 4"},
        "constant": lambda d: {"value": 0.5},
        "by row": lambda d: {"value": "p2"},
        "of respondents": lambda d: {"value": "days" if d.state.narrowed else "z"},
    },
    "impute": {
        "hot deck": lambda d: {"variables": ["rooms"], "by": ["sex"]},
        "same donor": lambda d: {
            "variables": ["tenure", "rooms"],
            "by": ["sex"],
            "same_donor": True,
        },
        "substitutes": lambda d: {
            "variables": ["tenure"],
            "by": ["sex"],
            "substitutes": {"tenure": "screener"},
        },
        "frame": lambda d: {"variables": ["tenure"], "by": ["sex"]} | FRAME,
    },
    "eligibility": {
        "overall": lambda d: {},
        "by": lambda d: {"by": [d.variable(**FRAME), "mode"]},
        "collapse": lambda d: {"by": ["band"], "collapse": {"min_respondents": 50}},
    },
    "nonresponse": {
        "overall": lambda d: {},
        "by": lambda d: {"by": [d.variable(**FRAME)]},
        "size": lambda d: {"by": ["sex"], "size": "x"},
        "collapse": lambda d: {"by": ["band"], "collapse": {"min_respondents": 40}},
        "tree": tree,
        "propensity classes": lambda d: propensity(d, "classes"),
        "inverse propensity": lambda d: propensity(d, "inverse"),
    },
    "poststratify": {
        "counts": lambda d: d.classes(),
        "shares": lambda d: d.classes(shares=True),
        "quantity": lambda d: d.classes(quantity="x"),
        "frame": lambda d: d.classes(**FRAME),
        "collapse": lambda d: d.classes("band", collapse={"min_respondents": 40}),
        "with errors": lambda d: d.table("age", error=0.01) | {"by": ["age"]},
        "from a table": lambda d: from_("age", {"table": "official", "sum": "w"}),
        "from an earlier step": lambda d: from_("age", d.earlier_step()),
        "from the same design": lambda d: from_("age", d.same_design()),
        "from another survey": lambda d: from_(
            "age", {"weight": "other_replicated", "step": "base"}
        ),
    },
    "rake": {
        "counts": lambda d: d.margins(),
        "shares": lambda d: d.margins(shares=True),
        "shares of a population": lambda d: d.margins(shares=True, population=9000),
        "frame": lambda d: d.margins(**FRAME),
        "by": lambda d: d.table("sex", "age", by="mode"),
        "crossed": lambda d: d.table(["sex", "age"], "mode"),
        "many margins": lambda d: d.margins("sex", "age", "band", "mode", "keen"),
        "max": lambda d: d.margins(max=d.limit("max", "mean", 1.2)),
        "min and max": lambda d: d.margins(min=d.limit("min"), max=d.limit("max", scale=1.2)),
        "collapse": lambda d: d.margins("band", "sex", collapse={"min_respondents": 40}),
        "with errors": lambda d: d.table("age", error=0.02),
        "uncontrolled": lambda d: d.margins("age", "gender", uncontrolled={"gender": ["another"]}),
        "relax": lambda d: d.out_of_reach(min=d.limit("min"), max=d.limit("max")),
        "from an earlier step": lambda d: {"controls_from": d.earlier_step() | MARGINS},
    },
    "calibrate": {
        "raking": lambda d: d.margins(method="raking"),
        "linear": lambda d: d.margins(),
        "shares": lambda d: d.margins(shares=True),
        "logit": lambda d: d.margins(method="logit", bounds=d.bounds()),
        "bounds": lambda d: d.margins(bounds=d.bounds()),
        "numeric": lambda d: d.margins("age", numeric=["x"]),
        "numeric raking": lambda d: d.margins("sex", numeric=["x", "z"], method="raking"),
        "max": lambda d: d.margins("age", numeric=["x"], max=d.limit("max", scale=1.2)),
        "with errors": lambda d: d.table("age", error=0.02),
        "equal_within": lambda d: d.margins(
            "age", numeric=["z"], equal_within="couple" if d.room < 3 else "id"
        ),
        "relax": lambda d: d.out_of_reach(bounds=d.bounds(), firm=["sex"]),
        "from the same design": lambda d: {
            "method": "raking",
            "controls_from": d.same_design() | {"margins": ["sex"], "totals": ["x"]},
        },
    },
    "pseudo_weight": {
        "levels": lambda d: {"reference": d.reference("other"), "predictors": ["sex", "mode"]},
        "numeric": lambda d: {"reference": d.reference("other"), "predictors": ["sex", "x"]},
        "replicated reference": lambda d: {
            "reference": d.reference("other_replicated"),
            "predictors": ["sex", "x"],
        },
    },
    "trim": {
        "none": lambda d: {"max": d.limit("max", "quantile"), "smooth": "none"},
        "once": lambda d: {"max": d.limit("max", "mean"), "smooth": "once"},
        "value": lambda d: {"max": d.limit("max")["value"]},
        "mean": lambda d: {"min": d.limit("min", "median"), "max": d.limit("max", "mean")},
        "quantile": lambda d: {"max": d.limit("max", "quantile")},
        "by": lambda d: {"max": d.limit("max"), "by": [d.variable()]},
        "limit by": lambda d: {"max": d.limit("max", "quantile") | {"by": "sex"}},
        "among": lambda d: {"max": d.limit("max", "mean") | {"among": "keen"}},
        "frame": lambda d: {"max": d.limit("max", "quantile", **FRAME)} | FRAME,
        "same limits": lambda d: {"max": d.limit("max", scale=1.3), "replicate_limits": "same"},
    },
    "composite": {
        "size": lambda d: {"sample": "mode", "method": "size", "by": [d.variable()]},
        "fixed": lambda d: {
            "sample": "mode",
            "method": "fixed",
            "factors": {"web": 0.6, "phone": 0.4},
        },
        "effective": lambda d: {
            "sample": "mode",
            "method": "effective",
            "clusters": [{"unit": "zone", "icc": 0.02}],
        },
    },
    "normalize": {
        "mean of 1": lambda d: {},
        "total": lambda d: {"total": 3000, "by": [d.variable()]},
        "frame": lambda d: {"total": 9000} | FRAME,
    },
    "assert": {
        "holds": lambda d: {"max_deff": 1000},
        "sql": true_sum,
        "warns": lambda d: {"max_deff": 1.0001, "severity": "warn"},
    },
    "macro": {
        "units": lambda d: {"call": "by_count", "by": ["age"], "args": {"most": 10}},
        "replicate units": lambda d: {
            "call": "by_mean_weight",
            "by": ["sex"],
            "args": {"power": 0.5},
        },
        "sums": lambda d: {
            "call": "by_mean",
            "by": ["age"],
            "sums": {"amount": "x"},
            "args": {"power": 0.5},
        },
        "rows": lambda d: {
            "call": "by_mean",
            "by": ["id"],
            "sums": {"amount": "x"},
            "args": {"power": 0.5},
        },
    },
}
