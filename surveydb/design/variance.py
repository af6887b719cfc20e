"""The variance model: the sources of a weight's variance, and what each method makes of them.

The design and each step add to a weight's list of sources. Every estimate, test and table takes its
flags from that list, and its degrees of freedom from the independent parts in it. A source that is
omitted stays on the list, whatever follows.

`Source` is stored as JSON, so a new field needs a default and none may be renamed.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

Method = Literal["linearised", "replicates"]
# What a method does with a source. One that is distorted may come out too large or too small.
Treatment = Literal["included", "omitted", "overstated", "distorted"]


@dataclass(frozen=True)
class Source:
    code: str
    origin: str = ""  # the stage, step or part that it arises in
    df: int | None = None  # None if they are unlimited or unknown
    linearised: Treatment = "included"
    replicates: Treatment = "included"
    flag: str | None = None  # for the methods that do not include it; None if they err little
    # Set if only totals suffer. Their variance has gained about this many times the squared total
    # over the number of respondents; infinity if there is no telling.
    excess: float | None = None
    columns: list[str] = field(default_factory=list)  # set if only estimates of these suffer

    @property
    def mention(self) -> str:
        """A pattern that finds the name of one of its columns in an expression."""
        names = "|".join(re.sub(r"([!-/:-@\[-^`{-~])", r"\\\1", name) for name in self.columns)
        return rf"(^|\W)({names})(\W|$)"

    def treatment(self, method: Method) -> Treatment:
        return self.linearised if method == "linearised" else self.replicates

    @staticmethod
    def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
        """Releases up to 0.3 stored only a flag, and the one method that it concerned, if any."""
        if "code" in stored:
            return stored
        excess = stored.get("excess")
        methods = [stored["method"]] if stored.get("method") else ["linearised", "replicates"]
        treatments = dict.fromkeys(methods, "distorted" if excess is None else "overstated")
        return {"code": stored["flag"], "flag": stored["flag"], "excess": excess, **treatments}


def _small(reason: str) -> str:
    return f"se may be too small: {reason}"


def _large(reason: str) -> str:
    return f"se may be too large: {reason}"


# Each kind of source: what linearisation and replicates make of it, and its flag.
KINDS: dict[str, tuple[Treatment, Treatment, str | None]] = {
    "stage": ("included", "included", None),
    "stage taken as with replacement": ("overstated", "overstated", None),
    "stage without correction in replicates": ("included", "overstated", None),
    "paired strata of one unit": (
        "overstated",
        "overstated",
        _large("strata of one unit are paired"),
    ),
    "small pairs of Durbin": (
        "included",
        "omitted",
        _small("replicates cannot carry Durbin's pairs of small units"),
    ),
    "stage with too few replicates": (
        "included",
        "omitted",
        _small("too few replicates for the later stages"),
    ),
    "stage after a stack": (
        "included",
        "omitted",
        _small("a stack's replicates leave out later stages"),
    ),
    "stage after links": ("omitted", "omitted", _small("it leaves out the stages after the links")),
    "phase": ("overstated", "overstated", _large("it leaves out gains of a two-phase design")),
    "part": ("included", "included", None),
    "replicates that do not match": (
        "included",
        "distorted",
        "se is doubtful: the replicates do not match the full-sample weight",
    ),
    "nonresponse": ("included", "included", None),
    "nonresponse in many classes": (
        "overstated",
        "included",
        _large("linearisation takes nonresponse adjustments as fixed"),
    ),
    "nonresponse with one respondent": (
        "omitted",
        "omitted",
        _small("one respondent stands for a class of a fully sampled stratum"),
    ),
    "nonresponse with too few replicates": (
        "included",
        "omitted",
        _small("too few replicates for the variance of nonresponse"),
    ),
    "unadjusted nonresponse": (
        "omitted",
        "omitted",
        _small("it leaves out nonresponse, for which no step adjusts"),
    ),
    "imputation": ("omitted", "omitted", _small("it leaves out the variance of imputation")),
    "estimated controls": ("included", "included", None),
    "controls from later stages": (
        "distorted",
        "included",
        "se is doubtful: linearisation ignores estimated controls",
    ),
    "controls without their error": (
        "omitted",
        "omitted",
        _small("it leaves out the error of the controls"),
    ),
    "same sample with its own design": (
        "distorted",
        "included",
        "se is doubtful: linearisation takes the controls as independent of this sample",
    ),
    "same sample with its own replicates": (
        "distorted",
        "distorted",
        "se is doubtful: the controls are taken as independent of this sample",
    ),
    "missed controls": (
        "omitted",
        "included",
        _small("linearisation takes missed controls as met"),
    ),
    "reference sample": ("included", "included", None),
    "reference without its error": (
        "omitted",
        "omitted",
        _small("it leaves out the error of the reference"),
    ),
    "error shared by parts": (
        "included",
        "omitted",
        _small("the parts share the error of their controls or reference"),
    ),
    "part that is another's reference": (
        "omitted",
        "omitted",
        _small("the parts share the error of their controls or reference"),
    ),
    "limits that are not scaled": (
        "included",
        "distorted",
        "se is distorted by limits that are the same in all replicates",
    ),
    "trim in many classes": (
        "distorted",
        "included",
        "se is doubtful: linearisation takes the smoothing of a trim as fixed",
    ),
    "macro of the weights": (
        "distorted",
        "included",
        "se is doubtful: linearisation takes a macro's factors as fixed",
    ),
    "macro of the full sample's units": (
        "included",
        "distorted",
        "se is doubtful: a macro has the full sample's `units` in every replicate",
    ),
    "adjustments that a release lacks": (
        "overstated",
        "included",
        _large("the release lacks the calibration"),
    ),
    "errors that a release lacks": (
        "distorted",
        "included",
        "se may be wrong: the release lacks the calibration",
    ),
}


def source(kind: str, origin: str = "", df: int | None = None, **reach: Any) -> Source:
    """`reach` is its `excess` or its `columns`."""
    return Source(kind, origin, df, *KINDS[kind], **reach)


def caveats(sources: Iterable[Source], method: Method) -> list[Source]:
    """The sources that flag this method's errors, with one for each kind."""
    found: dict[str, Source] = {}
    for own in sources:
        if own.flag and own.treatment(method) != "included":
            if known := found.get(own.code):
                excess = own.excess and own.excess + (known.excess or 0)
                own = replace(known, excess=excess, columns=[*known.columns, *own.columns])
            found[own.code] = own
    return list(found.values())


def with_totals_fixed(sources: Iterable[Source]) -> list[Source]:
    """Known totals end an overstatement that only totals suffer from. They never restore a source
    that was left out."""
    return [
        own
        if own.excess is None
        else replace(own, linearised="included", replicates="included", excess=None)
        for own in sources
    ]


def inherited(sources: Iterable[Source]) -> list[Source]:
    """A parent's excess is one of few large units, however many rows the child has."""
    return [replace(own, excess=own.excess and math.inf) for own in sources]


def passed_on(sources: Iterable[Source], method: Method, step: str, amounts: str) -> list[Source]:
    """What another survey's errors lack under its method, its totals' errors lack under any.

    `amounts` are the expressions that those totals add up."""
    return [
        Source(own.code, step, None, own.treatment(method), own.treatment(method), own.flag)
        for own in caveats(sources, method)
        if not own.columns or re.search(own.mention, amounts, re.IGNORECASE)
    ]


def satterthwaite(parts: Iterable[tuple[Any, int]]) -> Any:
    """The degrees of freedom of a sum of independent variances, each given with its own.

    The variances may be arrays. The result is rounded, and is 0 where they are all 0. In SQL this
    is the macro `combined_df`.
    """
    variances, freedoms = zip(*parts, strict=True)
    squares = sum(v**2 / max(df, 1) for v, df in zip(variances, freedoms, strict=True))
    return (sum(variances) ** 2 / (squares + (squares == 0)) + 0.5) // 1
