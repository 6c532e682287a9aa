"""Core damage as a sum over sequences and phases, and the common causes in it."""

import shutil
import subprocess
import warnings
from pathlib import Path
from xml.etree import ElementTree

import pytest
from random_event_trees import random_event_tree

import mspi_jax as mspi
from mspi_jax.files.importance import read_importances
from mspi_jax.files.pra_choices import PraChoices

FAULTS = Path(__file__).parent / "pra" / "faults"
SHARES = {"Year/Normal/CD": 0.98, "Year/Maint/CD": 0.02}

needs_scram = pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")


@pytest.fixture(autouse=True)
def beside_the_inputs(tmp_path, monkeypatch):
    shutil.copytree(FAULTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def read(system, importance, **options):
    """The first mode's importance, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        modes = mspi.read_system(system, importance=importance, **options).modes
    return modes[0].birnbaum, "\n".join(str(each.message) for each in caught)


def mode_of(events, baseline=0.004):
    Path("mode.csv").write_text(
        f"mode,kind,baseline,exposure,event\nM,demand,{baseline},9,{events}"
    )
    return "mode.csv"


def report_of(tops):
    """Each top event is given as alignment/phase/initiator/name, and its importance of A."""
    sequences, results = [], []
    for path, birnbaum in tops.items():
        alignment, phase, initiator, name = path.split("/")
        when = f'alignment="{alignment}" phase="{phase}"'
        top, value = f'{when} initiating-event="{initiator}" name="{name}"', birnbaum * 0.004
        if initiator:
            sequence = f'<sequence name="{name}" value="{value}"/>'
            sequences += (
                f'<initiating-event name="{initiator}" {when}>{sequence}</initiating-event>'
            )
        results += f'<sum-of-products {top} probability="{value}"/><importance {top}>'
        results += f'<basic-event name="A" probability="0.004" MIF="{birnbaum}"/></importance>'
    Path("made.xml").write_text(
        f"<report><results>{''.join(sequences + results)}</results></report>"
    )
    return "made.xml"


def scram(model, *options):
    Path("model.xml").write_text(model)
    analyses = ["--probability", "true", "--importance", "true", "-o", "report.xml"]
    subprocess.run(["scram", *analyses, *options, "model.xml"], check=True)
    return "report.xml"


@pytest.mark.parametrize(
    ("line", "index", "said"),
    [
        ("feed.csv sequences_report.xml --top CD1 --top CD2", 1.443940e-6, "signs are corrected"),
        ("feed.csv conditional_report.xml --top CD=2e-4", 1.655894e-8, "3.2e-09 per year"),
        (
            "phases_system.csv phases_report.xml --top Normal/CD=0.98 --top Year/Maint/CD=0.02",
            2.401337e-6,
            "Year/Maint/CD times 0.02 + Year/Normal/CD times 0.98",
        ),
        ("feed_ccf_only.csv ccf_only.csv --cdf 1e-5", 2.587335e-7, "--common-cause FEED-CCF-ALL"),
        ("feed_ccf_only.csv ccf_only.csv --cdf 1e-5 --common-cause '*CCF*'", 2.587335e-7, ""),
        ("diesels.csv empty_probability.csv", 6.631542e-6, "B-FTS must count in full"),
    ],
)
def test_the_command_gives_the_right_index(mspi_command, line, index, said):
    line = line.replace(" ", " --importance ", 1)
    status, out, err = mspi_command(f"assess {line} --prior cni --format csv")
    assert status == 0, err
    row = dict(zip(*(each.split(",") for each in out.splitlines()), strict=True))
    assert float(row["index"]) == pytest.approx(index, rel=1e-6, abs=0)
    assert said in err


@pytest.mark.parametrize(
    ("system", "importance", "options", "message"),
    [
        ("feed.csv", "sequences_report.xml", {}, "--top: Trip/CD2, Trip/CD1"),
        ("feed.csv", "sequences_report.xml", {"top": ["CD1", "CD3"]}, "no top event 'CD3'"),
        ("feed.csv", "sequences_report.xml", {"top": {"CD1": -1}}, "factor of CD1 is -1"),
        ("phases_system.csv", "phases_report.xml", {}, "--top Year/Maint/CD=SHARE"),
        ("phases_system.csv", "phases_report.xml", {"top": "Year/Normal/CD"}, "shares"),
        ("phases_system.csv", "phases_report.xml", {"top": {"CD": 0.5}}, "shares"),
        ("phases_system.csv", "phases_report.xml", {"top": SHARES | {"CD": 1e-3}}, "never used"),
        ("diesels.csv", "scaled_heading.csv", {}, r"`Birnbaum \(1e-6/yr\)`"),
        ("feed_labels.csv", "conditional_report.xml", {}, "not their labels[^.]*$"),
        ("feed.csv", "cut_sets.csv", {}, "list of cut sets.*importance measures"),
        ("feed.csv", "cut_sets.csv", {"column": {"event": "Cut Sets"}}, "list of cut sets"),
        ("diesels.csv", "empty_probability.csv", {"common_cause": "B-FTS"}, "row 3, column prob"),
        ("diesels.csv", "empty_probability.csv", {"common_cause": "DG"}, "fits no event"),
    ],
)
@pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")
def test_what_is_in_doubt_is_refused(system, importance, options, message):
    with pytest.raises(mspi.InputError, match=message):
        mspi.read_system(system, importance=importance, **options)


PLANT = {"//Flood/CD": 1e-4, "//Fire/CD": 2e-4, "//Fire/CD2": 4e-4, "//Fire/LERF": 8e-4, "///CD": 1}


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        ("CD", 3e-4),
        ("/CD", 1),
        (["CD", "Fire/CD", "CD2"], 7e-4),
        ("CD*", 7e-4),
        ({"Fire/*": 0.5}, 7e-4),
        ({"CD": None, "Flood/CD": 0.1}, 2.1e-4),
        ({"Flood/CD": 0.1, "CD*": 2}, 12.1e-4),
    ],
)
def test_names_stand_for_sequences_and_each_counts_once(top, expected):
    assert read(mode_of("A"), report_of(PLANT), top=top)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tops", "top", "message"),
    [
        (PLANT, {"CD": 0.5, "Fire/*": 0.1}, "each give Fire/CD a factor"),
        ({"Y/All//CD": 1e-4, "Z/All//CD": 1e-4}, "CD", "count it twice"),
    ],
)
def test_a_choice_with_two_meanings_is_refused(tops, top, message):
    with pytest.raises(mspi.InputError, match=message):
        read(mode_of("A"), report_of(tops), top=top)


@pytest.mark.parametrize(
    ("tops", "options", "said", "unsaid"),
    [
        (PLANT, {"top": "CD"}, "is Fire/CD + Flood/CD, which comes to 1.2e-06 per year", "cannot"),
        (PLANT, {"top": "CD"}, "Not added: /CD, Fire/LERF, Fire/CD2.", "add up to 1"),
        (PLANT, {"top": "CD"}, "--top Flood/CD=FREQUENCY", "--cdf"),
        (PLANT, {"top": "CD", "cdf": 1.23e-6}, "1.2e-06", "conditional"),
        (PLANT, {"top": "CD", "cdf": 2e-6}, "disagrees with --cdf 2e-06", "not used"),
        (PLANT, {"top": "/CD"}, "cannot be a reactor's core damage frequency", "below"),
        (PLANT, {"top": {"CD": 1e-6}}, "being below 1e-10", "conditional"),
        ({"//I/CD": 0.1, "//I/OK": 249.9}, {"top": "CD"}, "sequences of I add up to 1", "If "),
        ({"Y/A//T": 1e-6, "Y/B//T": 1e-6}, {"top": {"A/T": 98, "B/T": 2}}, "up to 100", "Not"),
        ({"Y/A//T": 1e-4, "Y/B//T": 1e-4}, {"top": {"A/T": 1}}, "Not added: Y/B/T", "up to"),
        ({f"//I{n}/CD": 1e-5 for n in range(30)}, {"top": "CD"}, "CD (30 sequences)", "Not"),
    ],
)
def test_the_note_says_what_was_added(tops, options, said, unsaid):
    _, notes = read(mode_of("A"), report_of(tops), **options)
    assert said in notes
    assert unsaid not in notes


def test_an_event_outside_core_damage_is_never_dropped_in_silence():
    birnbaum, notes = read(mode_of("STUCK E-FTS"), "sequences_report.xml", top="CD1")
    assert birnbaum == 3.988e-5
    assert "holds STUCK, though other top events do" in notes
    with pytest.raises(mspi.InputError, match="add its sequences with --top"):
        read(mode_of("STUCK"), "sequences_report.xml", top="CD1")


@needs_scram
@pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")
@pytest.mark.parametrize(("low", "high", "most_refused"), [(1e-3, 0.05, 0), (0.05, 0.9, 0.25)])
def test_random_event_trees_against_every_state(low, high, most_refused):
    """A sign can stay open only where failures are likely. None may be wrong."""
    checked = refused = corrected = 0
    for seed in range(20):
        tree = random_event_tree(seed, low, high)
        factors = {name: 1 + int(name[2:]) / 4 for name in tree.importances if name != "OK"}
        report = scram(tree.model)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = read_importances(PraChoices(report, top=factors))
        corrected += any("signs are corrected" in str(each.message) for each in caught)
        listing = ElementTree.parse(report).iterfind("results/importance")
        listed = {top.get("name"): {event.get("name") for event in top} for top in listing}
        for event in set().union(*map(listed.get, factors)):
            # SCRAM omits an event from the sequences in whose cut sets it does not appear.
            terms = [
                f * tree.importances[n][event] for n, f in factors.items() if event in listed[n]
            ]
            mode = mspi.Mode("M", "demand", tree.probabilities[event], 9, 0, event=event)
            try:
                birnbaum = found.fill(mode, None).birnbaum
            except mspi.InputError as error:
                assert "--rare-event" in str(error) or sum(terms) < 1e-5 * max(map(abs, terms))
                refused += "--rare-event" in str(error)
            else:
                slack = 2e-5 * sum(map(abs, terms)) + 1e-15
                assert birnbaum == pytest.approx(sum(terms), rel=0, abs=slack)
                checked += 1
    assert checked >= 50
    assert corrected >= 5
    assert refused <= most_refused * checked


@needs_scram
def test_a_sign_that_is_open_leads_to_the_rare_event_method():
    model = (FAULTS / "sequences.xml").read_text()
    model = model.replace('"0.01"', '"0.6"').replace('"0.004"', '"0.6"')
    with pytest.raises(mspi.InputError, match=r"in Trip/CD1 .*success branch.*--rare-event"):
        read(mode_of("E-FTS"), scram(model), top="CD1")
    birnbaum, _ = read(mode_of("E-FTS"), scram(model, "--rare-event"), top="CD1")
    assert birnbaum == pytest.approx(0.6 * 0.997 * 0.6, rel=0.004)


@needs_scram
@pytest.mark.parametrize(("limit", "warned"), [("3", True), ("8", False), ("20", False)])
def test_a_limit_on_the_order_is_warned_of(limit, warned):
    model = (FAULTS.parent / "blackout.xml").read_text()
    report = scram(model, "--ccf", "true", "--rare-event", "--limit-order", limit)
    assert ("by --limit-order" in read(mode_of("EDG-A-FTS"), report)[1]) == warned
    if warned:
        with pytest.raises(mspi.InputError, match="higher --limit-order"):
            read(mode_of("FOTP-A"), report)


EVENTS = {"A": (0.004, 1e-4), "X": (4e-5, 1e-2), "Y": (2e-5, 2e-2), "X-CCF": (4e-5, 1e-2)}


def events_as(kind):
    if kind == "table":
        text = "event,probability,birnbaum\n"
        text += "\n".join(f"{name},{p},{birnbaum}" for name, (p, birnbaum) in EVENTS.items())
    else:
        rows = (
            f'<basic-event name="{n}" probability="{p}" MIF="{b}"/>' for n, (p, b) in EVENTS.items()
        )
        top = f'<importance name="CD">{"".join(rows)}</importance>'
        text = f"<report><results>{top}</results></report>"
    Path("events").write_text(text)
    return "events"


@pytest.mark.parametrize(
    ("kinds", "events", "named", "expected", "said"),
    [
        ("table report", "A X", "X", 2e-4, None),
        ("table report", "X Y", ["X", "Y"], 2e-4, None),
        ("table report", "X Y", "X", 2e-4, "Y is counted as a common cause"),
        ("table report", "A X-CCF", None, 2e-4, "X-CCF is counted as a common cause"),
        ("table report", "X-CCF Y", None, 2e-4, "X-CCF, Y is counted as a common cause"),
        ("table report", "X", None, 1e-2, "100 times too much if it is a common cause"),
        ("table report", "A X-CCF", "none", 1.01e-2, "counts in full"),
        ("table report", "A X Y", ["X", "none"], 2.02e-2, "Y has probability"),
        ("table", "A X", None, 2e-4, "X is counted as a common cause"),
        ("report", "A X", None, 1.01e-2, "give --common-cause X"),
    ],
)
def test_a_common_cause_is_named_or_guessed_aloud(kinds, events, named, expected, said):
    for kind in kinds.split():
        birnbaum, notes = read(mode_of(events), events_as(kind), common_cause=named)
        assert birnbaum == pytest.approx(expected)
        assert said in notes if said else "common" not in notes


@pytest.mark.parametrize(("name", "sign"), [("DG-ALL", "named like"), ("DG-2", "as important as")])
def test_a_likely_common_cause_needs_its_probability(name, sign):
    Path("table.csv").write_text(f"event,probability,birnbaum\nA,0.004,1e-4\n{name},,1e-2")
    with pytest.raises(mspi.InputError, match=f"row 3, column probability: {name} is {sign}"):
        read(mode_of(f"A {name}"), "table.csv")
    assert read("mode.csv", "table.csv", common_cause="none") == (pytest.approx(1.01e-2), "")


def test_a_named_common_cause_that_no_mode_lists_is_warned_of():
    found = read_importances(PraChoices(events_as("table"), common_cause=["X", "Y"]))
    found.fill(mspi.Mode("M", "demand", 0.004, 9, 0, event="A X"), None)
    with pytest.warns(mspi.InputWarning, match="--common-cause Y has no effect") as caught:
        found.warn_of_unused()
    assert len(caught) == 1
