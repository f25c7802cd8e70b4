"""The sentences that come with a result, each with a code that says what it is about."""

from collections.abc import Iterable
from typing import Literal, Self, TypeAlias

NoteCode: TypeAlias = Literal[
    "model",
    "input",
    "candidate",
    "binding-constraints",
    "trees",
    "history",
    "true-gap",
    "estimator",
    "reported-estimator",
    "mostly-bias",
    "stratification",
    "rare-events",
    "no-tail-allowance",
    "heavy-tail",
    "zero-width",
    "lower-bound",
    "evpi",
    "options",
    "time",
    "solver",
    "floored",
    "resumed",
    "store",
    "cluster",
]


class Note(str):
    """A note or a warning of a result: a string that also has a code.

    The wording may change between releases. A program should select notes by their codes, as in
    ``[w for w in result.warnings if w.code == "heavy-tail"]``.

    Attributes
    ----------
    code : str
        What the sentence is about.

        - ``"model"``: what the model is, and how its files were read.
        - ``"input"``: a doubt about the model or its files.
        - ``"candidate"``: where the candidate came from, and how it was repaired or saved.
        - ``"binding-constraints"``: which constraints of a portfolio bind at the optimum.
        - ``"trees"``: what is bounded when there are more than two stages.
        - ``"history"``: what a bound from a fixed data set means.
        - ``"true-gap"``: how well the true gap is known.
        - ``"estimator"``: a weakness of one estimator under these settings.
        - ``"reported-estimator"``: why a tighter estimator's bound is not the reported one.
        - ``"mostly-bias"``: most of the bound is bias or noise.
        - ``"stratification"``: the sampling scheme can undercover on discrete scenarios.
        - ``"rare-events"``: how rare an event the samples could have missed.
        - ``"no-tail-allowance"``: the bound makes no allowance for skewed losses.
        - ``"heavy-tail"``: the losses may be too heavy-tailed for any bound.
        - ``"zero-width"``: no sample told the candidate from the optimum.
        - ``"lower-bound"``: where the lower bound came from.
        - ``"evpi"``: why the value of perfect information is missing, or in doubt.
        - ``"options"``: an option may not mean what was intended.
        - ``"time"``: how the time budget was kept, and what more time would give.
        - ``"solver"``: a solver stopped early, or another one took over.
        - ``"floored"``: sampled returns were raised to a positive floor.
        - ``"resumed"``: how much of the work was already stored.
        - ``"store"``: a store is partial or damaged, or was written by other versions.
        - ``"cluster"``: where the work ran.
    """

    code: NoteCode

    def __new__(cls, code: NoteCode, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[NoteCode, str]:  # type: ignore[override]
        return self.code, str(self)


def as_notes(code: NoteCode, sentences: Iterable[str | None]) -> list[Note]:
    """Give ``code`` to those sentences that have none yet, and leave out any None."""
    return [text if isinstance(text, Note) else Note(code, text) for text in sentences if text]
