"""All the wording of a conclusion. It holds no rules, so that it can be translated by itself.

A statement's code is its key up to the first dot. What follows the dot picks one of its wordings.
"""

from typing import NamedTuple

from spirofhir.model.challenge_statements import CHALLENGE_WORDINGS
from spirofhir.model.terms import Pattern, Severity


class Wording(NamedTuple):
    """The words of one statement, with slots in braces."""

    sentence: str
    """The statement's message."""
    label: str | None = None
    """Its words in the headline. A statement without them is left out of the headline."""
    of_phase: str | None = None
    """The sentence when it must name its phase. Without one, it goes into `IN_PHASE`."""


PATTERN_LABELS: dict[Pattern, str] = {
    "normal": "Normal",
    "obstruction": "Obstruction",
    "possible_restriction": "Possible restriction",
    "possible_mixed": "Possible mixed pattern",
    "isolated_low_fev1": "Isolated low FEV1",
    "not_interpretable": "Not interpretable",
}
SEVERITY_LABELS: dict[Severity, str] = {
    "mild": "Mild",
    "moderate": "Moderate",
    "moderately_severe": "Moderately severe",
    "severe": "Severe",
    "very_severe": "Very severe",
}
GRADED_PATTERN = "{pattern}, {severity}"
PHASE_NAMES = {"pre": "pre-bronchodilator", "post": "post-bronchodilator"}
IN_PHASE = {"pre": "Before bronchodilator, {sentence}", "post": "After bronchodilator, {sentence}"}
PHASE_LABELS = {"pre": "Pre: {label}", "post": "Post: {label}"}
UNCERTAIN_LABEL = "Uncertain: {label}"
SEVERITY_LEFT_OUT = (
    "The reviewer's severity is left out: a normal or uninterpretable pattern has none."
)
HEADLINE_SEPARATOR = " · "

# What fills the slots {rule} and {grades}, and the texts of a Result that are no statement.
PHRASES = {
    "list": "{first} and {last}",
    "grade": "{index} grade {grade}",
    "rule.predicted": "more than {percent:g}% of predicted",
    "rule.baseline": "at least {percent:g}% of baseline",
    "rule.baseline_and_volume": "at least {percent:g}% of baseline and {ml:.0f} mL",
    "criterion": "{fev} or FVC rises by {rule}",
    "supine.no_fall": "FVC does not fall in the supine position.",
    "supine.small_fall": "FVC is lower supine than upright. A small fall is normal.",
    "supine.large_fall": "A fall of this size may reflect weakness of the diaphragm.",
    "supine.usable": "The comparison rests on an FVC that is only usable.",
}

_PATTERNS = {
    "normal": Wording("Spirometry is within normal limits."),
    # Beside a finding or a doubt, where only these three values can be called normal.
    "normal.qualified": Wording("The reported {fev}, {fvc} and {ratio} are within normal limits."),
    # Beside a doubt about the device or the patient, which is known only after the analysis.
    "normal.as_recorded": Wording("The values as recorded are within normal limits."),
    "normal.unchanged": Wording("Spirometry remains normal."),
    "obstruction": Wording(
        "There is airflow obstruction: {ratio} is below the lower limit of normal, and {fvc} is"
        " preserved."
    ),
    "obstruction.graded": Wording(
        "There is {degree} airflow obstruction: {ratio} is below the lower limit of normal, and"
        " {fvc} is preserved."
    ),
    "possible_mixed": Wording(
        "There is airflow obstruction with a reduced {fvc}: {ratio} and {fvc} are below the lower"
        " limit of normal. This may be air trapping or a mixed defect; lung volumes are needed to"
        " tell which."
    ),
    "possible_mixed.graded": Wording(
        "There is {degree} airflow obstruction with a reduced {fvc}: {ratio} and {fvc} are below"
        " the lower limit of normal. This may be air trapping or a mixed defect; lung volumes are"
        " needed to tell which."
    ),
    "possible_restriction": Wording(
        "There is possible restriction: {fvc} is below the lower limit of normal, and {ratio} is"
        " preserved. Lung volumes are needed to confirm it."
    ),
    "possible_restriction.graded": Wording(
        "There is possible restriction with {degree} impairment: {fvc} is below the lower limit of"
        " normal, and {ratio} is preserved. Lung volumes are needed to confirm it."
    ),
    "isolated_low_fev1": Wording(
        "There is an isolated reduction of {fev}: it is below the lower limit of normal, while"
        " {fvc} and {ratio} are preserved."
    ),
    "isolated_low_fev1.graded": Wording(
        "There is an isolated {degree} reduction of {fev}: it is below the lower limit of normal,"
        " while {fvc} and {ratio} are preserved."
    ),
    **{
        f"{pattern}.{change}": Wording(sentence)
        for pattern in PATTERN_LABELS.keys() - {"normal", "not_interpretable"}
        for change, sentence in (
            ("unchanged", "The pattern is unchanged."),
            ("persists", "The pattern persists with {degree} impairment."),
        )
    },
    "not_interpretable.unchanged": Wording("The test is not interpretable for the same reason."),
    "not_interpretable.no_maneuver": Wording(
        "The test is not interpretable: no forced expiration was recorded."
    ),
    "not_interpretable.no_value": Wording(
        "The test is not interpretable: no maneuver gave a usable {index}."
    ),
    "not_interpretable.no_values": Wording(
        "The test is not interpretable: no maneuver gave a usable {fev} or FVC."
    ),
    "not_interpretable.not_sent": Wording("The test is not interpretable without {indices}."),
    "not_interpretable.fev6_left_out": Wording(
        "The test is not interpretable: no FVC was sent, and FEV6 is left out because it is smaller"
        " than a volume of a shorter time. Check the values."
    ),
    "not_interpretable.no_fev6_limit": Wording(
        "The test is not interpretable: FEV6 was sent in place of FVC, and the reference set has no"
        " limit for FEV1/FEV6. Choose one that has: {sets}."
    ),
    "not_interpretable.hesitant": Wording(
        "The test is not interpretable: the only values received come with a back-extrapolated"
        " volume over the limit. A reviewer who has seen the maneuvers can override their status."
    ),
    "not_interpretable.quality": Wording(
        "The test is not interpretable: the quality ({grades}) is below what {guideline} accepts."
    ),
    "not_interpretable.no_reference": Wording(
        "The test is not interpretable: there are no reference values for this patient."
    ),
    "not_interpretable.no_limit": Wording(
        "The test is not interpretable: there is no lower limit of normal for {indices}."
    ),
}

_REMARKS = {
    "no_baseline": Wording("No pre-bronchodilator test was recorded."),
    "low_value": Wording(
        "Even so, {index} is below the lower limit of normal.", label="Low {index}"
    ),
    "dysanapsis": Wording(
        "With a normal {fev} and an {fvc} above the upper limit of normal, this may be dysanapsis,"
        " an unequal growth of airways and lungs."
    ),
    "normal_fev": Wording("{fev} is within normal limits."),
    "prism": Wording("{fev} is low too: preserved ratio impaired spirometry (PRISm)."),
    "fvc_severity": Wording(
        "The severity grades {fev}; on the same scale, the reduction of {fvc} is {degree}."
    ),
    "fvc_severity.worse": Wording(
        "The severity grades {fev}; on the same scale, the reduction of {fvc} is {degree}.",
        label="Reduction of {fvc}: {degree}",
    ),
    "fvc_severity.alone": Wording(
        "Severity is graded on {fev}, so none is given; on the same scale, the reduction of {fvc}"
        " is {degree}."
    ),
    "interpreted_value.fev075": Wording(
        "{fev} stands in for FEV1, which this child's maneuvers did not give."
    ),
    "interpreted_value.fev075_emptied": Wording(
        "{fev} stands in for FEV1, as this child's maneuvers were over within 1 s."
    ),
    "interpreted_value.emptied": Wording(
        "The lungs emptied within 1 s, so the FEV1 that was interpreted is the whole FVC."
    ),
    "fev6_doubtful.short": Wording(
        "Interpret with caution: the maneuver that gave FEV6 lasted under 6 s, so FEV6 may be too"
        " small and FEV1/FEV6 too large.",
        label="FEV6 of limited quality",
    ),
    "fev6_doubtful.apart": Wording(
        "Interpret with caution: the two largest values of FEV6 are too far apart.",
        label="FEV6 of limited quality",
    ),
    "fev6_rose": Wording(
        "FEV6 rose by {rule}, which in FVC would be a response.", label="FEV6 rose"
    ),
    "fev6_for_fvc": Wording(
        "No FVC was sent, so this is read on FEV1/FEV6, with FEV6 in place of FVC.",
        label="Read on FEV1/FEV6",
    ),
    "ratio_limit": Wording(
        "The reference set has no limit for {ratio}, so it is taken from {fallback}."
    ),
    "severity_from_post": Wording(
        "{guideline} grades the impairment on the post-bronchodilator {fev}: it is {degree}."
    ),
    "severity_withheld": Wording(
        "No severity is given: {guideline} does not grade a central airway obstruction by FEV1."
    ),
}

_RESPONSE = {
    "significant_response": Wording(
        "There is a significant bronchodilator response: {indices} rose by {rule}.",
        label="Significant response",
    ),
    "no_response": Wording(
        "There is no significant bronchodilator response.", label="No significant response"
    ),
    "no_response.fev_alone": Wording(
        "There is no significant bronchodilator response in {fev}; FVC could not be compared.",
        label="No significant response",
    ),
    "response_not_judged.no_value": Wording(
        "The bronchodilator response cannot be judged without a usable {fev} both before and after."
    ),
    "response_not_judged.quality": Wording(
        "The bronchodilator response cannot be judged on maneuvers of this quality."
    ),
    "response_not_judged.no_predicted": Wording(
        "The bronchodilator response cannot be judged without predicted values."
    ),
    "response_not_judged.no_age": Wording(
        "The bronchodilator response cannot be judged without the patient's age."
    ),
    "response_extent.complete": Wording(
        "It is complete: FEV1 and FVC both reach {percent:g}% of predicted."
    ),
    "response_extent.partial": Wording(
        "It is partial: FEV1 and FVC do not both reach {percent:g}% of predicted."
    ),
    "fall_after_bronchodilator": Wording(
        "{indices} fell by {rule}: this may be fatigue or airway narrowing, or the phases may have"
        " been swapped.",
        label="Fall after bronchodilator",
    ),
    "fev075_rose": Wording(
        "FEV0.75 rose by {rule}, which in a small child may be a response that FEV1 does not show.",
        label="FEV0.75 rose",
    ),
    "longer_expiration": Wording(
        "FVC rose along with a longer expiratory time (FET), which may account for the rise."
    ),
}

_CENTRAL = "Possible central airway obstruction"
_FINDINGS = {
    "gold": Wording(
        "The post-bronchodilator FEV1/FVC is below the fixed ratio of {limit:.2f}, and FEV1 is in"
        " the range of GOLD grade {grade}."
    ),
    "gold.ratio_normal": Wording(
        "The post-bronchodilator FEV1/FVC is normal for this patient's age, though below the fixed"
        " ratio of {limit:.2f}. That ratio takes no account of age; by it alone, FEV1 would be in"
        " the range of GOLD grade {grade}."
    ),
    "central_airway": Wording(
        "The expiratory limb is flat in repeated maneuvers. If effort was maximal, this suggests a"
        " central airway obstruction: review the loops.",
        label=_CENTRAL,
    ),
    "central_airway.intrathoracic": Wording(
        "The expiratory limb is flat in repeated maneuvers. If effort was maximal, this suggests a"
        " variable intrathoracic central airway obstruction: review the loops.",
        label=_CENTRAL,
    ),
    "central_airway.fixed": Wording(
        "Both limbs of the loop are flat in repeated maneuvers. If effort was maximal, this"
        " suggests a fixed central airway obstruction: review the loops.",
        label=_CENTRAL,
    ),
    "central_airway.extrathoracic": Wording(
        "Inspiratory flow is low (high FEF50/FIF50) in repeated maximal inspirations. This suggests"
        " a variable extrathoracic central airway obstruction: review the loops.",
        label=_CENTRAL,
    ),
    "low_inspiratory_flow": Wording(
        "Inspiratory flow is low, as it is when the breath in is not forced. If the upper airway is"
        " in question, repeat the test with a maximal inspiration."
    ),
    "fev1_fell": Wording(
        "FEV1 fell markedly from maneuver to maneuver, which the reported values do not show:"
        " forced expiration may have narrowed the airways.",
        label="FEV1 fell during the test",
    ),
    "fev1_fell.in_one_step": Wording(
        "FEV1 fell markedly during the test, which the reported values do not show: forced"
        " expiration may have narrowed the airways, or the later maneuvers are another person's.",
        label="FEV1 fell during the test",
    ),
    "fvc_fell": Wording(
        "FVC fell markedly from maneuver to maneuver, which the reported values do not show:"
        " this may be fatigue or airway narrowing.",
        label="FVC fell during the test",
    ),
    "supine_fall": Wording(
        "{index} falls by {percent:.0f}% from upright to supine, which may reflect weakness of the"
        " diaphragm.",
        label="Large supine fall in {index}",
    ),
    "slow_vc.hidden_obstruction": Wording(
        "The slow VC exceeds FVC: FEV1/VC is below its lower limit of normal, so FEV1/FVC may hide"
        " an obstruction.",
        label="Low FEV1/VC",
    ),
    "slow_vc.hidden_obstruction_by_forced_limit": Wording(
        "The slow VC exceeds FVC: FEV1/VC is below the lower limit for FEV1/FVC, so FEV1/FVC may"
        " hide an obstruction.",
        label="Low FEV1/VC",
    ),
    "slow_vc.not_low": Wording(
        "The slow VC exceeds FVC and is not low, which speaks against restriction."
    ),
    "bronchodilator_test_advised": Wording(
        "A bronchodilator test is advised, unless the response is already known."
    ),
}

_LIMITED = "Limited quality"
_SHORT = "FVC may be too small"
_DOUBTS = {
    "best_values_only": Wording(
        "Interpret with caution: only the best values were received, so their quality is"
        " unverified.",
        of_phase="Interpret with caution: only the best {phase} values were received, so their"
        " quality is unverified.",
    ),
    "low_grade": Wording(
        "Interpret with caution: the maneuvers are of limited quality ({grades}).",
        label=_LIMITED,
        of_phase="Interpret with caution: the {phase} maneuvers are of limited quality ({grades}).",
    ),
    "low_grade.ungraded": Wording(
        "Interpret with caution: the test lacks three acceptable maneuvers with repeatable values.",
        label=_LIMITED,
        of_phase="Interpret with caution: the {phase} test lacks three acceptable maneuvers with"
        " repeatable values.",
    ),
    "unexplained_fall": Wording(
        "{index} fell markedly during the test. This may be a poor maneuver or another person's,"
        " but narrowing of the airways cannot be ruled out.",
        label="Unexplained fall in {index}",
    ),
    "low_pef": Wording(
        "PEF is very low for the FEV1. This may be weak effort, weak muscles or a central airway"
        " obstruction: review the loops.",
        label="Low PEF for the FEV1",
    ),
    "low_fev075_ratio": Wording(
        "FEV0.75/FVC is below its lower limit of normal, which in a small child may be an"
        " obstruction that FEV1/FVC does not show.",
        label="Low FEV0.75/FVC",
    ),
    "supine_phase": Wording(
        "The maneuvers were all supine, so they are not interpreted.",
        label="Supine phase not interpreted",
    ),
    "usable_fvc.unproven": Wording("FVC is taken as sent: the end of expiration was not checked."),
    "usable_fvc.low_ratio": Wording(
        "The FVC is only usable and may be underestimated, but the low ratio stands."
    ),
    "usable_fvc.normal_ratio": Wording(
        "The FVC is only usable and may be underestimated, so it cannot establish the normal"
        " ratio.",
        label=_SHORT,
    ),
    "usable_fvc.low_fvc_low_ratio": Wording(
        "The FVC is only usable and may be underestimated, so it cannot establish the low FVC; the"
        " low ratio stands.",
        label=_SHORT,
    ),
    "usable_fvc.low_fvc_normal_ratio": Wording(
        "The FVC is only usable and may be underestimated, so it cannot establish the low FVC or"
        " the normal ratio.",
        label=_SHORT,
    ),
    "stopped_early": Wording(
        "Interpret with caution: the maneuvers seem to have ended with air still flowing, so FVC"
        " may be too small and FEV1/FVC too high.",
        label=_SHORT,
        of_phase="Interpret with caution: the {phase} maneuvers seem to have ended with air still"
        " flowing, so FVC may be too small and FEV1/FVC too high.",
    ),
    "inconsistent_maneuvers": Wording(
        "Check before relying on this: the maneuvers differ too much to be from one person in one"
        " state. Some may be poor attempts, or from another person, visit or phase.",
        label="Inconsistent maneuvers",
        of_phase="Check before relying on this: the {phase} maneuvers differ too much to be from"
        " one person in one state. Some may be poor attempts, or from another person, visit or"
        " phase.",
    ),
    "value_left_out": Wording(
        "Check before relying on this: a value that cannot be right was left out.",
        label="Value left out",
    ),
    "maneuver_time_apart": Wording(
        "Check before relying on this: the maneuvers may be from different visits.",
        label="Visits may be mixed",
    ),
    "unlikely_height": Wording(
        "Check before relying on this: the height is unlikely for the age.", label="Unlikely height"
    ),
    "height_outside_reference": Wording(
        "Interpret with caution: the reference set studied nobody of this height.",
        label="Height outside the reference set",
    ),
    "unbelievable_value": Wording(
        "Check before relying on this: a value is beyond what is believable.",
        label="Unlikely value",
    ),
    "unlikely_value": Wording(
        "Check before relying on this: a value is unlikely for this patient.",
        label="Unlikely value",
    ),
    "supine_values": Wording(
        "Check before relying on this: the values were measured supine.", label="Measured supine"
    ),
    "not_withheld": Wording(
        "Interpret with caution: a drug was not withheld, which may have raised the baseline.",
        label="Drug not withheld",
    ),
    "pre_after_drug": Wording(
        "Check before relying on this: a pre-bronchodilator maneuver is timed after the drug.",
        label="Phases may be mixed",
    ),
    "post_too_soon": Wording(
        "Interpret with caution: the bronchodilator may not have had time to act.",
        label="Post-bronchodilator test too soon",
    ),
    "device_failed": Wording(
        "Check before relying on this: the device had failed a quality check.",
        label="Device failed its check",
    ),
    "device_failed_later": Wording(
        "Check before relying on this: the device failed its next quality check.",
        label="Device failed its next check",
    ),
    "height_changed": Wording(
        "Check before relying on this: the height is far from that at another test.",
        label="Height differs from another test",
    ),
    "patient_mismatch": Wording(
        "Check before relying on this: the test may be of another patient.",
        label="Possibly the wrong patient",
    ),
}

_EDITS = {
    "edited": Wording("{text}", label="See the reviewer's interpretation"),
    "interpretation_outdated": Wording(
        "The results changed after the reviewer's interpretation was written.",
        label="Interpretation out of date",
    ),
    "software_differs": Wording(
        "The software's reading after bronchodilator is abnormal, and the reviewer's pattern does"
        " not replace it.",
        label="Reviewer and software differ after bronchodilator",
    ),
}

_CHALLENGE = {key: Wording(*words) for key, words in CHALLENGE_WORDINGS.items()}

WORDINGS = _PATTERNS | _REMARKS | _RESPONSE | _CHALLENGE | _FINDINGS | _DOUBTS | _EDITS


def running_on(words: str) -> str:
    """The words as they stand in mid-sentence. An abbreviation keeps its capitals."""
    return words if words[1:2].isupper() else words[:1].lower() + words[1:]


def degree(severity: Severity) -> str:
    """A severity as it stands in a sentence."""
    return running_on(SEVERITY_LABELS[severity])


def pattern_label(pattern: Pattern, severity: Severity | None = None) -> str:
    """A pattern's name for a heading or a table, such as `Obstruction, severe`."""
    label = PATTERN_LABELS[pattern]
    return GRADED_PATTERN.format(pattern=label, severity=degree(severity)) if severity else label
