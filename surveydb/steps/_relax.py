"""`relax`: which controls are firm, and the record of what was missed."""

import numpy as np

from surveydb.chain.context import Context
from surveydb.controls.keys import Fitted
from surveydb.controls.targets import Targets, Term
from surveydb.engine.errors import count, replicate_name, unknown
from surveydb.engine.levels import folded
from surveydb.engine.render import sql
from surveydb.fitting.stepping import Array, Mask

MISSES = "misses"  # a relation of replicate, term, target and miss
_YES = ("true", "yes", "y", "1", "x")


def firm_terms(spec: Fitted, targets: Targets) -> Mask:
    """Those that `firm` names, and those that the controls' own column `firm` marks."""
    names = [_names(term, len(spec.by)) for term in targets.described]
    wanted = {_plain(text): text for text in spec.firm}
    for plain, text in wanted.items():
        if not any(plain in own for own in names):
            titles = dict.fromkeys(term.title for term in targets.described)
            raise unknown(
                "control", text, [*titles, *(t.label for t in targets.described)], "`firm`"
            )
    return np.array(
        [
            bool(own & wanted.keys())
            or any(folded(c.attributes.get("firm") or "") in _YES for c in term.controls)
            for own, term in zip(names, targets.described, strict=True)
        ]
    )


def _plain(text: str) -> str:
    return folded(text).replace(" x ", "*").replace(" ", "")


def _names(term: Term, groups: int) -> set[str]:
    """Its margin and its level, as printed or as written, with or without the groups of `by`."""
    names = {term.title, term.label}
    names.add(term.label.split(", ", groups)[-1])
    for control, codes in zip(term.controls, term.levels, strict=False):
        names.add(control.number or "*".join(control.variables[groups:]))
        for level in (control.level, codes):
            pairs = [
                f"{name}={value}" for name, value in zip(control.variables, level, strict=True)
            ]
            names |= {",".join(pairs), ",".join(pairs[groups:])}
    return set(map(_plain, names))


def recorded_misses(context: Context, targets: Targets, goal: Array, misses: Array) -> str:
    """Warn of them, and give a query of the checks that failed."""
    replicates, terms = np.nonzero(misses)
    shares = misses / np.where(goal != 0, np.abs(goal), 1)

    def worded(replicate: int, term: int) -> str:
        by = (
            f"{shares[replicate, term]:+.2%}"
            if goal[replicate, term]
            else f"{misses[replicate, term]:+.4g}"
        )
        return f"{targets.described[term].label} by {by}"

    own, others = terms[replicates == 0], set(replicates) - {0}
    who = [f"the full sample misses {count(len(own), 'control')}"] if len(own) else []
    who += [f"controls are missed in {count(len(others), 'replicate')}"] if others else []
    if len(own):
        worst = [worded(0, term) for term in sorted(own, key=lambda term: -abs(shares[0, term]))]
    else:
        replicate, term = map(int, np.unravel_index(np.abs(shares).argmax(), shares.shape))
        worst = [f"{worded(replicate, term)} in {replicate_name(replicate)}"]
    context.work.warning(
        f"{' and '.join(who).capitalize()}. meta.checks has every miss, such as "
        f"{'; '.join(worst[:5])}."
    )
    at = replicates, terms
    columns = {"replicate": replicates, "term": terms + 1, "target": goal[at], "miss": misses[at]}
    labels = [term.label for term in targets.described]
    return sql.controls.controls.missed_controls(context.db.show(MISSES, columns), labels)
