"""The validation's layout: whole for a file, and in brief for a terminal."""

from collections.abc import Iterator, Sequence

from reports.documents import Document
from reports.layout import (
    Answer,
    Cell,
    Flag,
    Footnote,
    Heading,
    Number,
    Part,
    Rate,
    Row,
    Table,
    whole,
)
from reports.validation.charts import cell, chart_of, table_of

TITLE = "Validation"

_SOURCES = {
    "time_step": "time step",
    "sample": "finite sample",
    "learner": "learner",
    "ccp_margin": "CCP's margin model",
}
_RESULTS = {"pass": "pass", "inconclusive": "inconclusive", "fail": "FAIL"}
_SIDES = {"either": "", "above": " (at most)", "below": " (at least)"}
_TIGHTEST = 3
_NOTHING = (
    "No netting set has anything at risk, so KVA, CVA, FVA, MVA and EC are exactly zero, and "
    "there is nothing to check."
)


def layout(document: Document) -> Iterator[Part]:
    if not document["sections"]:
        yield Answer(_NOTHING)
        return
    yield from _answer(document)
    yield from _distances(document)
    rows = [
        [own["title"], _result(own), *map(Number, own["counts"].values())]
        for own in document["sections"]
    ]
    yield Table(("Section", "Result", "Pass", "Inconclusive", "Fail"), rows, labels=2)
    yield _rule(document)
    yield Footnote("Errors are standard errors. In the plots, a bar reaches two to each side.")
    for section in document["sections"]:
        yield Heading(section["title"])
        yield section["summary"]
        yield from _remedies(section)
        yield from section["notices"]
        yield from (chart_of(curves, section["key"]) for curves in section["curves"])
        for table in section["tables"]:
            yield f"{table['title']}:"
            yield table_of(table)
        failures_first = sorted(section["lines"], key=lambda line: line["result"] != "fail")
        yield from _lines(section, failures_first)
    yield from _biases(document)


def brief(document: Document) -> Iterator[Part]:
    """Of each section, every line that fails, or else those that come nearest to it."""
    if not document["sections"]:
        yield Answer(_NOTHING)
        return
    yield from _answer(document)
    yield from _distances(document)
    for section in document["sections"]:
        yield Heading(f"{section['title']}: {_tally(section['counts'])}")
        failures = [line for line in section["lines"] if line["result"] == "fail"]
        yield from _lines(section, failures or sorted(section["lines"], key=_slack)[:_TIGHTEST])
        yield from _remedies(section)
        yield from section["notices"]
    yield ""
    yield _rule(document)
    yield Footnote(
        "Shown above are the checks that fail, or else those nearest their limits. --json and "
        "--out FILE.html have them all, and the page plots them."
    )
    yield Answer(_verdict(document))


def _answer(document: Document) -> Iterator[Part]:
    kva = document["figures"]["kva"]
    subject = f"{'The booked' if kva['booked'] is not None else 'The'} KVA of {whole(_judged(kva))}"
    if document["passed"]:
        yield Answer(
            f"{subject} is within {_within(kva)} of the model's true value, with "
            f"{document['confidence']:.0%} confidence. {_verdict(document)}"
        )
    else:
        yield Answer(f"{subject} is not vouched for. {_verdict(document)}")
        yield Flag(
            "Until the failures are put right, every bias widens the ranges below, and they may "
            "still be too narrow."
        )
    if document["learner"] == "constant":
        yield Flag("The constant learner is poor on purpose. No book is marked with it.")


def _verdict(document: Document) -> str:
    failed = [own["title"] for own in document["sections"] if own["counts"]["fail"]]
    if failed:
        return f"Validation FAILS in {', '.join(failed)}: {_tally(document['counts'])}."
    idle = [own["title"] for own in document["sections"] if not own["lines"]]
    unchecked = f" Nothing was checked under {', '.join(idle)}." * bool(idle)
    return f"Validation passes: {_tally(document['counts'])}.{unchecked}"


def _tally(counts: Document) -> str:
    if not (total := sum(counts.values())):
        return "no checks"
    key, word = ("fail", "failed") if counts["fail"] else ("pass", "passed")
    unclear = f", {counts['inconclusive']:,} inconclusive" * bool(counts["inconclusive"])
    return f"{counts[key]:,} of {total:,} check{'s' * (total != 1)} {word}{unclear}"


def _result(section: Document) -> str:
    found = (key for key in ("fail", "pass", "inconclusive") if section["counts"][key])
    return _RESULTS.get(next(found, ""), "no checks")


def _judged(figure: Document) -> float:
    return float(figure["value"] if figure["booked"] is None else figure["booked"])


def _within(figure: Document) -> str:
    share = figure["within_share"]
    return whole(figure["within"]) + ("" if share is None else f" ({_share(share)})")


def _share(share: float | None) -> Cell:
    return None if share is None else Rate(share, decimals=1 if share >= 0.001 else 2)


def _distances(document: Document) -> Iterator[Part]:
    figures, accuracy = document["figures"], document["accuracy"]
    booked = figures["kva"]["booked"] is not None
    # Other paths, another seed or a newer method give a figure that is not the booked one.
    anew = booked and any(abs(_judged(own) - own["value"]) > 1 for own in figures.values())
    columns = {"booked": "Booked"} if booked else {}
    columns |= {"value": "Valued here"} if anew or not booked else {}
    columns |= {"standard_error": "Standard error"}
    columns |= {"truth": "Less bias"} if document["passed"] else {}
    columns |= {"low": "Truth from", "high": "Truth to", "within": "Within"}
    rows = [
        [name.upper(), *(own[key] for key in columns), _share(own["within_share"])]
        for name, own in figures.items()
    ]
    yield Table(("Figure", *columns.values(), "Share"), rows, name="Distance from the truth")
    if wide := [n.upper() for n, own in figures.items() if (own["within_share"] or 0) > accuracy]:
        yield f"Not shown to be within the accuracy of {100 * accuracy:g}%: {', '.join(wide)}."
    yield from _widest_doubt(figures["kva"])
    left_out = (
        f"{words} ({', '.join(names)})"
        for source, words in _SOURCES.items()
        if (names := [n.upper() for n, own in figures.items() if source in own["not_measured"]])
    )
    if sources := "; ".join(left_out):
        yield f"Biases not measured, and so not in these ranges: {sources}."


def _widest_doubt(kva: Document) -> Iterator[str]:
    """A range can be wide because a bias is hard to measure, and not because it is large."""
    used = (bias for bias in kva["biases"] if bias["used"])
    widest = max(used, key=lambda bias: bias["standard_error"], default=None)
    if widest and widest["standard_error"] > kva["standard_error"]:
        yield (
            f"KVA's range is widened most by the noise in measuring the bias of the "
            f"{_SOURCES[widest['source']]}: {whole(widest['estimate'])}, with a standard error of "
            f"{whole(widest['standard_error'])} ({widest['method']})."
        )


def _rule(document: Document) -> Footnote:
    return Footnote(
        "A check fails if its estimate and its reference differ by more than an allowance, plus "
        f"enough standard errors that at most {document['false_alarm_chance']:.0%} of "
        "sound reports fail by chance. An inconclusive one is too noisy to see a gross error. "
        f"Learner: {document['learner']}; steps a year: {document['steps_per_year']}; default "
        f"draws a path: {document['default_draws']}."
    )


def _slack(line: Document) -> float:
    gap = line["estimate"] - line["reference"]
    excess = {"either": abs(gap), "above": gap, "below": -gap}[line["failing_side"]]
    return float(1 - excess / line["limit"])


def _lines(section: Document, lines: Sequence[Document]) -> Iterator[Table]:
    dated = any(line["years"] is not None for line in lines)

    def row(line: Document) -> Row:
        amounts = [line[key] for key in ("estimate", "reference", "standard_error", "limit")]
        resolution = max((line["limit"] or 0) / 10, 1e-5 * abs(line["reference"] or 0))
        if line["unit"] == "money":
            resolution = max(resolution, 0.01)
        return [
            line["name"] + (_SIDES[line["failing_side"]] if line["reference"] else ""),
            *[cell(line["years"], "years", 0)] * dated,
            *(cell(amount, line["unit"], resolution) for amount in amounts),
            _RESULTS[line["result"]],
        ]

    if lines:
        measures = "Estimate", "Reference", "Error", "Gap allowed"
        columns = "Check", *["Years"] * dated, *measures, "Result"
        yield Table(columns, [row(line) for line in lines], name=section["title"])


def _remedies(section: Document) -> Iterator[Flag]:
    """Each once. Where there are several, each names the checks that it is for."""
    by_remedy: dict[str, dict[str, None]] = {}
    for line in section["lines"]:
        if line["remedy"]:
            by_remedy.setdefault(line["remedy"], {})[line["name"]] = None
    for remedy, names in by_remedy.items():
        yield Flag(f"{'; '.join(names) if len(by_remedy) > 1 else 'What to do'}: {remedy}")


def _capitalised(words: str) -> str:
    return words[0].upper() + words[1:]


def _biases(document: Document) -> Iterator[Part]:
    rows = [
        [
            name.upper(),
            _capitalised(_SOURCES[bias["source"]]),
            bias["method"],
            bias["estimate"],
            bias["standard_error"],
            "yes" if bias["used"] else "no",
        ]
        for name, own in document["figures"].items()
        for bias in own["biases"]
    ]
    if rows:
        yield Heading("The biases behind the ranges")
        yield (
            "Each is the figure less its true value, from one source. If no check fails, they move "
            "the range. The sample's is not used where the learner's already holds it."
        )
        columns = "Figure", "Source", "Method", "Bias", "Error", "Used"
        yield Table(columns, rows, labels=3, name="Biases")
