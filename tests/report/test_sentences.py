"""Every note has a sentence, and the sentence names the phases as the records do."""

import ast
from string import Formatter

from fltool import locate
from fltool.notes import Note
from fltool.report.sentences import CAUTIONS, FACTS, PHRASES, REASONS, SENTENCES
from fltool.report.wording import Wording
from fltool.signals.phasors.quality import SignalDefect
from tests.support.places import ROOT, SAMPLES, site_of


def notes_in_the_source():
    """Yield the code of each `Note(...)`, and the names of its values if the call states them all."""
    for path in (ROOT / "fltool").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            name = getattr(call.func, "id", "") if isinstance(call, ast.Call) else ""
            if name == "in_own_words":
                yield call.args[0].value, {"says"}
            elif name == "Note":
                code = call.args[0]
                options = [code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]
                codes = [each.value for each in options if isinstance(each, ast.Constant)]
                names = {keyword.arg for keyword in call.keywords} | ({"recorder"} if call.args[1:] else set())
                yield from ((code, names if len(codes) == 1 and None not in names else None) for code in codes)


def test_every_code_has_one_sentence_and_every_sentence_is_used():
    assert len(SENTENCES) == len(FACTS) + len(CAUTIONS) + len(REASONS) + len(PHRASES)
    assert {code for code, _ in notes_in_the_source()} == SENTENCES.keys()


def test_every_note_has_the_values_that_its_sentence_needs():
    lacking = {
        code: needed - given
        for code, given in notes_in_the_source()
        if given is not None
        and (needed := {name for _, name, _, _ in Formatter().parse(SENTENCES[code]) if name}) - given
    }
    assert lacking == {"two_faults_in_turn": {"first", "second"}}  # the report adds the two places


def test_an_a_c_b_system_gets_its_own_names_back():
    text = Wording(turns_acb=True).text
    assert text(Note("currents_swapped", phases="AB")) == "the currents of phases A and C are swapped"
    assert text(Note("type_share", fault_type="ABG", share=0.5)) == "CAG (50%)"
    assert "IC is clipped" in text(Note("signal_defect", "phase B relay", defect=SignalDefect(4, True, 0.1)))
    assert "recorder phase B relay" in text(Note("no_prefault", "phase B relay"))


def test_each_warning_has_a_code_and_a_rank():
    result = locate(site_of("ieee13"), [*(SAMPLES / "ieee13-head-only").glob("*.cfg")], "current-ratio")
    assert result.warnings == tuple(note.text for note in result.notes) != ()
    assert {note.rank for note in result.notes} == {"may_change_answer"}
