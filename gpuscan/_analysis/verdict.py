"""The answer in plain sentences, the same on a terminal, in a report and in a notebook."""

import numpy as np

from gpuscan._analysis.summary import Summary
from gpuscan._analysis.tallies import rms_error
from gpuscan._core.figures import Assessment
from gpuscan._core.flag import WEAK_MARGIN, Cause, Flag, Impact
from gpuscan._core.origins import likely_origin
from gpuscan._core.rule import TIE, Rule
from gpuscan._core.words import counted, figure, percent, quantity

_CAUSES = {
    Cause.stored: "as stored",
    Cause.hidden: "hidden under finer storage",
    Cause.bits: "from few mantissa bits",
    Cause.digits: "from few significant digits",
    Cause.table: "from a table of values",
    Cause.per_field: "from packing that changes from field to field",
}
_WAYS_OUT = {
    "too_few_samples": "; the series are too short, so pool more samples with --dim or --block",
    "no_data": "; all is masked, so check the masks with 'gpuscan info', and --sel and --where",
    "constant": "; nothing varies along the series, so judge blocks of pixels with --block",
    "saturated": "; nearly all samples are at two values, which --keep-pileups would keep",
}
_HARMS = {
    Impact.negligible: "nothing",
    Impact.quantiles: "quantiles",
    Impact.moments: "quantiles and moments",
}


def answer(name: str, summary: Summary) -> str | None:
    """A result's step, its origin, the error that it adds and what it harms.

    None if nothing was judged, or if the result is older than these figures.
    """
    if summary.finding is None or summary.precision is None:
        return None
    found, impacts, units = summary.finding, summary.precision.impacts, summary.units
    harmed, of_all = summary.judged - impacts["negligible"], f"of the {summary.unit}s"
    if not found.harmed:
        # A step of many standard deviations leaves a pixel one or two values.
        flat = summary.flags["constant"] + summary.flags["saturated"]
        harms = "nothing" + " where it could be judged" * bool(flat)
        harms += f", except in {counted(harmed, summary.unit)}" * bool(harmed)
    elif impacts["moments"] == harmed:
        harms = _HARMS[Impact.moments]
    else:
        harms = "quantiles"
        if impacts["moments"]:
            harms += f" (in {percent(impacts['moments'] / summary.judged)}, moments too)"
    if not found.effective_step:
        return f"{name} shows no step: what rounding can be seen harms {harms}."
    cause = Cause[found.cause]
    origin = summary.significant.get(cause.name) or likely_origin(
        found.effective_step, cause, units
    )
    step = _step_words(found.effective_step, found.step_share, cause, origin, units)
    where = ""
    if found.harmed and harmed < summary.judged:
        where = f"In {percent(harmed / summary.judged)} {of_all}, "
    return f"{where}{name} {'has' if found.alike else 'typically has'} {step} and harms {harms}."


def papers_verdict(name: str, summary: Summary) -> str:
    """How much of a result the paper's test flags."""
    if not summary.judged:
        # Land may outnumber the sea, and still not be the reason.
        found = {flag: n for flag, n in summary.flags.items() if n and flag != "no_data"}
        commonest = max(found, key=found.__getitem__, default="no_data")
        way_out = _WAYS_OUT.get(commonest, "") if summary.pixels else ""
        pixels = counted(summary.pixels, summary.unit)
        return f"{name}: nothing could be judged in {pixels}{way_out}."
    shares = percent(summary.rounded_share)
    if summary.rounded_area_share is not None:
        shares += f"; {percent(summary.rounded_area_share)} by area"
    rounded, judged = summary.flags["rounded"], counted(summary.judged, summary.unit)
    return f"By the paper's test, {name} is rounded in {rounded:,} of {judged} judged ({shares})."


def pixel_answer(subject: str, verdict: Assessment, units: str, samples: np.ndarray) -> str | None:
    """``answer`` for one series, given the physical samples that were judged."""
    if verdict.impact == Impact.not_judged:
        return None
    if verdict.cause == Cause.repeated_value:
        return f"{subject} shows no step, but repeats one value, as a stuck sensor or a fill would."
    if not verdict.effective_step:
        return f"{subject} shows no step: what rounding can be seen harms nothing."
    sizes = np.abs(samples.astype(np.float64))
    near = sizes[sizes <= np.median(sizes) + 10 * verdict.effective_step / verdict.coarseness]
    magnitude = float(np.hypot.reduce(near) / np.sqrt(near.size))
    origin = likely_origin(verdict.effective_step, verdict.cause, units, magnitude)
    step = _step_words(verdict.effective_step, verdict.step_share, verdict.cause, origin, units)
    return f"{subject} has {step} and harms {_HARMS[verdict.impact]}."


def explain_flag(verdict: Assessment, rule: Rule, units: str) -> list[str]:
    """Why a pixel has its flag. The last sentence is the conclusion."""
    samples = counted(verdict.n_valid, "valid sample")
    piled = f"{verdict.n_piled:,} of its {samples} are piled up at the lowest or highest value"
    unjudged = {
        Flag.no_data: "It has no valid sample, so there is nothing to judge.",
        Flag.too_few_samples: f"It has {samples}, and a verdict needs {rule.min_samples:,} "
        "(--min-samples).",
        Flag.constant: f"Its {samples} are all equal, so there is no distribution to judge.",
        Flag.saturated: f"{piled}, and too little is left to judge; --keep-pileups keeps them.",
    }
    if verdict.flag in unjudged:
        return [unjudged[verdict.flag]]
    sentences = [f"{piled}, and are set aside."] if verdict.n_piled else []
    margin = verdict.margin
    sentences += [
        f"The {verdict.n_valid - verdict.n_piled:,} samples judged take {verdict.n_distinct:,} "
        f"distinct values. The smallest step between them is {quantity(verdict.step, units)}, or "
        f"{verdict.relative_step:.2g} standard deviations.",
        f"The best histogram has {counted(verdict.best_bins, 'bin')} and a log posterior of "
        f"{figure(verdict.peak)}; a spike at each value scores {figure(verdict.asymptote)}. "
        f"The margin is {figure(margin)} nats.",
    ]
    if verdict.flag == Flag.rounded:
        finding = "So the rounding is a stronger feature than the distribution."
    elif margin > TIE:
        finding = f"That is within --min-margin {rule.min_margin:g}, so the pixel is not flagged."
    else:
        finding = "So the rounding, if any, is no stronger a feature than the distribution."
    if abs(margin) < WEAK_MARGIN:
        finding += f" The evidence is weak: the margin is within {WEAK_MARGIN:g} of zero."
    return [*sentences, finding]


def _step_words(step: float, share: float, cause: Cause, origin: str | None, units: str) -> str:
    if cause in (Cause.bits, Cause.digits):
        how = origin or _CAUSES[cause]
    else:
        how = ", ".join(filter(None, [origin, _CAUSES[cause]]))
    about = "" if cause in (Cause.stored, Cause.hidden) else "about "
    part = f" in {share:.0%} of its record" if share < 0.9 else ""
    return (
        f"a step of {about}{quantity(step, units, 3)} ({how}){part}, which adds an rms error of "
        f"{quantity(rms_error(step, share), units, 2)}"
    )
