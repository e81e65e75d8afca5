"""A conclusion's statements as the codes and flags that FHIR, CDA and HL7 v2 all send."""

from functools import cache

from spirofhir.model.conclusion import FLAGS
from spirofhir.model.interpretation import Interpretation, Statement, flag_of
from spirofhir.model.terms import Flag, Pattern, Phase
from spirofhir.terminology import ANSWERS, SYSTEMS, Coding, Concept, titled


def conclusion_codes(reading: Interpretation) -> list[Concept]:
    """Codes what the headline says: patterns, severities, findings and doubts, each once.

    A code in this list stands for the whole test, so `normal` is in it only if the flag is. A
    person's words without a pattern get no code, as the software's might contradict them.
    """
    stated = [one for one in reading.leading if one.pattern]
    codes: list[Concept] = []
    for statement in reading.leading:
        if statement.pattern is None and statement.kind != "edit":
            codes.append(_finding(statement.code, statement.label))
        for word in filter(None, (statement.pattern, statement.severity)):
            if word != "normal" or reading.flag == "normal":
                codes.append(_answer(word, _only_phase(word, stated)))
    return list(dict.fromkeys(codes))


def pattern_flag(reading: Interpretation, phase: Phase, pattern: Pattern) -> Flag | None:
    """Gives the flag of one phase's pattern, which never contradicts the conclusion's own.

    A normal pattern takes the flag of whatever else was found in its phase or in the whole test.
    A response is of neither phase. In a test that is not normal, only a post pattern that follows
    an abnormal one can be flagged normal: receivers take the pre pattern's flag for the test's.
    """
    if reading.flag == "normal":
        return "normal" if pattern == "normal" else None
    if pattern == "not_interpretable":
        return "uncertain"
    if pattern != "normal":
        return "abnormal"
    # A reviewer's abnormal reading does not say that it is of this phase.
    found = reading.software if reading.software and reading.flag == "abnormal" else reading
    bearing = [s for s in found.statements if s.phase in (phase, None) and s.kind != "response"]
    flag = flag_of(bearing)
    if flag == "normal" and FLAGS[reading.pattern] == "abnormal":
        return "normal"
    return None if flag == "normal" or not bearing else flag


def _only_phase(word: str, stated: list[Statement]) -> Phase | None:
    """The one phase of which the word is true, where a reader could take it for the other."""
    phases = {one.phase for one in stated if word in (one.pattern, one.severity)}
    baseline_alone = all(one.phase == "pre" for one in stated)
    return phases.pop() if len(phases) == 1 and not baseline_alone else None


@cache
def _answer(word: str, phase: Phase | None) -> Concept:
    answer = ANSWERS[word]
    return Concept(word, titled(answer.text, phase), answer.codings)


@cache
def _finding(code: str, label: str) -> Concept:
    return Concept(code, label, (Coding(SYSTEMS["notices"], code, label),))
