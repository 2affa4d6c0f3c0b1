"""The paper's claims, judged by fixed rules on whichever experiments a results folder holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ens.report.agreement import add_agreement
from ens.report.comparisons import best_gap, median_gap
from ens.report.differences import PAPERS_BEST, best_sizes, families, sizes_table
from ens.report.document import Document, subject
from ens.report.paper import published_detection
from ens.report.renderers import quality
from ens.report.results import Results, find
from ens.report.statistics import UNKNOWN, Estimate, bootstrap
from ens.report.tables import Table
from ens.store.manifest import REPLAY_SUFFIX, CellEntry
from ens.store.records import UNMARKED
from ens.watermark.schemes import SCHEMES

_ENSEMBLES = {
    "DiPmark(alpha=0.3)": "ENS-DiPmark(alpha=0.3,n=5)",
    "DiPmark(alpha=0.4)": "ENS-DiPmark(alpha=0.4,n=5)",
    "gamma-reweight": "ENS-gamma-reweight(n=5)",
}
_PAPER_ATTACKS = ("random_replacement", "back_translation", "gpt_paraphrase", "dipper")
_JUDGED_ON = ("table1", "keys", "figure2", "table2", "table3", "table4")
_RULES = (
    "Detection figures are differences in median log10 p under the paper test, with 95% bootstrap intervals paired "
    "by {}; negative favours the claim. A claim is reproduced if all its intervals lie below "
    "zero, not reproduced if one lies above, and otherwise inconclusive. Quality counts as unchanged if the mean of "
    "the unbiased methods is within its interval of No Watermark on each measure, while the biased control is not."
)


@dataclass(frozen=True)
class Finding:
    claim: str
    verdict: str = "not run"
    evidence: Sequence[tuple[str, Estimate]] = ()
    pattern: str = "+.1f"


def judged(claim: str, gaps: Sequence[tuple[str, Estimate]]) -> Finding:
    if not gaps:
        return Finding(claim)
    if any(gap.low > 0 for _, gap in gaps):
        return Finding(claim, "not reproduced", gaps)
    return Finding(claim, "reproduced" if all(gap.high < 0 for _, gap in gaps) else "inconclusive", gaps)


def _cells(results: Results | None, group: int = 0) -> list[CellEntry]:
    return [cell for cell in results.groups()[group] if results.lengths(cell, "paper")] if results else []


def _gap(results: Results, first: Sequence[CellEntry], second: Sequence[CellEntry], length: int) -> Estimate:
    return median_gap(*([results.log10_p(cell, "paper", length) for cell in side] for side in (first, second)))


def _against_closest_rival(results: Results | None, attack: str, group: int = 0) -> list[tuple[str, Estimate]]:
    cells = [cell for cell in _cells(results, group) if cell.attack == attack]
    best = find(cells, PAPERS_BEST, attack)
    in_paper = (cell for cell in cells if published_detection(cell.method, attack, 250))
    rivals = [cell for cell in in_paper if not cell.method.startswith("ENS-MCMark")]
    if not (results and best and rivals):
        return []
    gaps = []
    for length in results.lengths(best, "paper"):
        rival = min(rivals, key=lambda cell: results.detection_row(cell, "paper", length)["median_log10_p"])
        gaps.append((f"n=3 less {rival.method} at {length} tokens", _gap(results, [best], [rival], length)))
    return gaps


def _improvement(results: Results | None) -> Finding:
    gaps, cells = [], _cells(results)
    for single, ensemble in _ENSEMBLES.items():
        if results and (one := find(cells, single)) and (five := find(cells, ensemble)):
            length = results.lengths(one, "paper")[0]
            gaps.append((f"{single}, n=5 less n=1 at {length} tokens", _gap(results, [five], [one], length)))
    return judged("Ensembles improve DiPmark and gamma-reweight", gaps)


def _best(table1: Results | None, other_keys: Results | None) -> Finding:
    """An interval holds for one key, and this lead is small enough for the key to matter."""
    gaps = _against_closest_rival(table1, "none")
    for number, group in enumerate(other_keys.groups() if other_keys else []):
        seed = group[0].conditions["seed"]
        gaps += [(f"{name}, seed {seed}", gap) for name, gap in _against_closest_rival(other_keys, "none", number)]
    return judged("ENS-MCMark is the best", gaps)


def _peak(results: Results | None) -> Finding:
    def sized(low: int, high: int) -> list[CellEntry]:
        return [cell for cell in _cells(results) if cell.watermark and low <= cell.watermark["n"] <= high]

    gaps = []
    if results and sized(1, 2) and sized(3, 5) and sized(6, 7) and sized(8, 10):
        length = results.cells[0].tokens
        for low, high in ((1, 2), (6, 7), (8, 10)):
            gap = _gap(results, sized(3, 5), sized(low, high), length)
            gaps.append((f"n=3 to 5 less n={low} to {high} at {length} tokens", gap))
    return judged("Detectability peaks at n = 3 to 5", gaps)


def _replayed_peaks(results: Results) -> Iterator[Finding]:
    """A replay is sharp enough to judge each scheme by itself."""
    for family, sized in families([cell for cell in _cells(results) if cell.attack == "none"]).items():
        length = results.lengths(next(iter(sized.values())), "paper")[0]
        values = {n: results.log10_p(cell, "paper", length) for n, cell in sized.items()}
        below, inside, above = (
            [x for n, x in values.items() if low <= n <= high] for low, high in ((1, 2), (3, 5), (6, np.inf))
        )
        sides = {"smaller": below, "larger": above} if below and inside and above else {}
        gaps = [
            (f"the best of n=3 to 5 less the best {name} n at {length} tokens", best_gap(inside, side))
            for name, side in sides.items()
        ]
        yield judged(f"Detectability peaks at n = 3 to 5: {family}", gaps)


def _quality(results: Results | None) -> Finding:
    claim = "Quality is unchanged"
    unbiased_gaps: list[tuple[str, Estimate]] = []
    control_gaps: list[tuple[str, Estimate]] = []
    for group in results.groups() if results else []:
        baseline, name = find(group, UNMARKED), f"{group[0].task}_bertscore"
        if not (results and baseline):
            continue
        for biased, gaps in ((False, unbiased_gaps), (True, control_gaps)):
            cells = [cell for cell in group if cell.watermark and SCHEMES[cell.watermark["scheme"]].unbiased != biased]
            if cells:
                base, *values = (quality.metrics(results, cell)[name].values for cell in [baseline, *cells])
                gap = bootstrap(lambda differences: differences.mean(1), np.mean(values, 0) - base)
                gaps.append((f"{group[0].task} BERTScore, {'biased control' if biased else 'unbiased methods'}", gap))
    if not unbiased_gaps:
        return Finding(claim)
    changed, noticed = (any(not g.low <= 0 <= g.high for _, g in gaps) for gaps in (unbiased_gaps, control_gaps))
    verdict = "not reproduced" if changed else "reproduced" if noticed else "inconclusive"
    return Finding(claim, verdict, [*unbiased_gaps, *control_gaps], "+.3f")


def _findings(experiment: Callable[[str], Results | None]) -> Iterator[Finding]:
    yield _improvement(experiment("table1"))
    yield _best(experiment("table1"), experiment("keys"))
    sizes = experiment("figure2")
    yield from _replayed_peaks(sizes) if sizes and sizes.cells[0].replays else [_peak(sizes)]
    for attack in _PAPER_ATTACKS:
        gaps = [gap for name in ("table2", "table3") for gap in _against_closest_rival(experiment(name), attack)]
        yield judged(f"ENS-MCMark is the most robust: {attack}", gaps)
    yield _quality(experiment("table4"))


def render_verdict(experiments: Mapping[str, Results]) -> Document:
    def sharpest(name: str) -> Results | None:
        if name == "keys" and f"table1{REPLAY_SUFFIX}" in experiments:
            return None  # A replay averages over keys already.
        return experiments.get(name + REPLAY_SUFFIX) or experiments.get(name)

    findings = list(_findings(sharpest))
    rows = [[f.claim, f.verdict, "; ".join(f"{name}: {x.text(f.pattern)}" for name, x in f.evidence)] for f in findings]
    data = [
        {"claim": f.claim, "verdict": f.verdict, "comparison": name, **estimate.columns("difference")}
        for f in findings
        for name, estimate in f.evidence or [("", UNKNOWN)]
    ]
    used = list(filter(None, map(sharpest, _JUDGED_ON)))
    sources = "; ".join(dict.fromkeys(subject(group[:1]) for results in used for group in results.groups()))
    replayed = any(results.cells[0].replays for results in used)
    rules = _RULES.format(
        "text where replayed, and otherwise by prompt under one key" if replayed else "prompt, each under one key"
    )
    table = Table("The paper's claims", ["claim", "verdict", "evidence"], rows, [f"{rules} Measured with: {sources}."])
    document = Document("verdict", pd.DataFrame(data), [table])
    sizes = experiments.get(f"best_n{REPLAY_SUFFIX}") or experiments.get(f"figure2{REPLAY_SUFFIX}")
    cells = [cell for cell in _cells(sizes) if cell.attack == "none"]
    if sizes and (best := list(best_sizes(sizes, cells))):
        document.tables.append(sizes_table(cells, best))
    for name in (f"table1{REPLAY_SUFFIX}", "table1"):
        if cells := _cells(experiments.get(name)):
            add_agreement(document, experiments[name], cells)
    return document
