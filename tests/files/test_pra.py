"""Importances from a PRA and posteriors back to it, against a stored report and the real SCRAM."""

import re
import shutil
import subprocess
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import pytest

import mspi_jax as mspi
from mspi_jax import limits
from mspi_jax.files import importance
from mspi_jax.files.pra_choices import PraChoices

ROOT = Path(__file__).parents[2]
MODEL = (Path(__file__).parent / "pra" / "blackout.xml").read_text()
REPORT = (Path(__file__).parent / "pra" / "blackout-report.xml").read_text()
SYSTEM = """mode,kind,baseline,exposure,mission,observed,event
FTS,demand,0.005,69,1,1,EDG-A-FTS; EDG-B-FTS
FTR,rate,8e-4,105,8,0,EDG-A-FTR EDG-B-FTR
FOTP,demand,0.0019,210,16,2,FOTP-A
"""
BIRNBAUMS = [1.59568e-4, 1.18373e-4, 6.06265e-5]
CDF = 2.73168e-6

pytestmark = pytest.mark.filterwarnings("ignore::mspi_jax.InputWarning")
needs_scram = pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(importances, system=SYSTEM, **options):
    Path("system.csv").write_text(system, "utf-8")
    Path("pra").write_bytes(importances if isinstance(importances, bytes) else importances.encode())
    return mspi.read_system("system.csv", importance="pra", **options)


def birnbaums(*args, **options):
    return pytest.approx([mode.birnbaum for mode in read(*args, **options).modes], rel=5e-6, abs=0)


def scram(*models, options=()):
    paths = [Path(f"model-{number}.xml") for number in range(len(models))]
    for path, model in zip(paths, models, strict=True):
        path.write_text(model, "utf-8")
    analyses = ["--probability", "true", "--importance", "true", "--ccf", "true", *options]
    done = subprocess.run(["scram", *analyses, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def frequency(report):
    return float(ElementTree.fromstring(report).find(".//sum-of-products").get("probability"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stored_report_gives_each_modes_importance(encoding, recwarn):
    assert birnbaums(REPORT.encode(encoding)) == BIRNBAUMS
    said = "pra: core damage is CoreDamage, which comes to 2.73e-06 per year."
    assert [str(each.message) for each in recwarn] == [said]


def test_a_mode_with_one_member_of_a_group_gets_its_common_cause():
    one = 5.90943e-5 * 0.97 + 0.00149749 * 0.03
    assert birnbaums(REPORT, SYSTEM.replace("; EDG-B-FTS", "")) == [one, *BIRNBAUMS[1:]]


@pytest.mark.parametrize(
    "header",
    [
        "event,probability,birnbaum,unused",
        "Name,Prob,Birnbaum,FV",
        "event,probability,unused,Fussell-Vesely",
        "ID,Value,RDF,FV",
        "Basic event,Nom. value,RIF,F-V",
        "variable,Pr,MIF,CIF",
    ],
)
def test_a_table_gives_the_same(header):
    rows = [header, "LOOP,0.03,9.99e+99,1"]
    for event in ElementTree.fromstring(REPORT).find("results/importance")[1:]:
        members = [each.get("name") for each in event] or [event.get("name")]
        name = "BOTH" if members[1:] else members[0]
        rows.append(",".join([name, *map(event.get, ("probability", "MIF", "CIF"))]))
    system = SYSTEM.replace("EDG-B-FTS", "EDG-B-FTS;BOTH")
    with pytest.warns(mspi.InputWarning, match="BOTH is counted as a common cause"):
        found = read("\n".join(rows), system, cdf=CDF).modes
    assert [mode.birnbaum for mode in found] == pytest.approx(BIRNBAUMS, rel=2e-5, abs=0)
    assert found[0].common_cause == ("BOTH",)


def test_what_is_doubtful_is_warned_of():
    system = "mode,kind,baseline,exposure,birnbaum,event\nA,demand,0.003,9,1e-5,FOTP-A\n"
    system += "B,demand,0.03,9,2e-5,\nC,unavailability,0.03,9,,FOTP-A\n"
    with pytest.warns(mspi.InputWarning) as caught:
        assert birnbaums(REPORT, system, cdf=1e-5) == [6.06265e-5, 2e-5, 6.06265e-5]
    said = [str(each.message) for each in caught]
    parts = ("disagrees with --cdf 1e-05", "far from the 0.003", "overrides", "event of A too")
    assert all(part in text for part, text in zip(parts, said, strict=True))


def test_several_top_events_need_a_choice():
    block = re.search(r"<importance name.*</importance>", REPORT, re.DOTALL)[0]
    other = block.replace("CoreDamage", "Release").replace("6.06265e-05", "1e-6")
    both = REPORT.replace(block, block + other)
    with pytest.raises(mspi.InputError, match=r"2 top events.*--top: CoreDamage, Release"):
        read(both)
    with pytest.raises(mspi.InputError, match="no top event 'Core'"):
        read(both, top="Core")
    assert birnbaums(both, top="Release") == [*BIRNBAUMS[:2], 1e-6]


@pytest.mark.parametrize(
    ("importances", "events", "options", "message"),
    [
        (REPORT, "FOPT-A", {}, "no event 'FOPT-A'; the nearest are FOTP-A"),
        (REPORT, "", {}, "no event to look up"),
        (REPORT.replace('MIF="6', 'MIF="-6'), "FOTP-A", {}, "below 0"),
        (REPORT.replace('MIF="6', 'MIF="x'), "FOTP-A", {}, "not a finite number"),
        (REPORT[:3000], "A", {}, "cut short"),
        (MODEL, "A", {}, "a model, not a report"),
        ("", "A", {"top": "T"}, "is empty"),
        ("<report/>", "A", {}, "no importances"),
        ("<report>" * 100, "A", {}, "too deeply"),
        ("event,probability,fv\nA,0.1,0.2", "A", {}, "give --cdf"),
        ("event,fv\nA,0.2", "A", {"cdf": 1e-5}, "both probability and fussell_vesely"),
        ("event,probability,fv\nA,0.1,20", "A", {"cdf": 1e-5}, "from 0 to 1"),
        ("event,probability,FV (%)\nA,0.1,0.5", "A", {"cdf": 1e-5}, r"`FV \(%\)`"),
        ("event,probability,fv\nA,0,0", "A", {"cdf": 1e-5}, "probability 0"),
        ("event,probability,fv\nA,0.1,0.2", "A", {"cdf": -1}, "above 0"),
        ("event,birnbaum\nA,9.99e+99", "A", {}, "row 2.*finite"),
        ("event,birnbaum\nA,1e-5\nA,2e-5", "A", {}, "row 3.*row 2 too"),
        ("event,birnbaum\nA,1e-5\nCCF-A,2e-3", "A CCF-A", {}, "each event's probability"),
        ("event,birnbaum\nA,1e-5", "A", {"top": "T"}, "no top events"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_cannot_be_used_is_refused(importances, events, options, message):
    with pytest.raises(mspi.InputError, match=message):
        read(importances, f"mode,kind,baseline,exposure,event\nM,demand,0.03,9,{events}", **options)


def test_xml_is_untrusted(tmp_path):
    (secret := tmp_path / "secret.txt").write_text("FOTP-A")
    for doctype in (
        f'<!DOCTYPE report [<!ENTITY e SYSTEM "{secret.as_uri()}">]>',
        f'<!DOCTYPE report SYSTEM "{secret.as_uri()}">',
        '<!DOCTYPE report [<!ENTITY e "FOTP-A">]>',
    ):
        text = REPORT.replace("<report>", f"{doctype}<report>&e;")
        for encoding in ("utf-8", "utf-16"):
            with pytest.raises(mspi.InputError, match="DOCTYPE"):
                read(text.encode(encoding))


def test_only_a_table_has_a_limit_on_its_size(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    assert birnbaums(REPORT) == BIRNBAUMS
    with pytest.raises(mspi.LimitError):
        read("event,birnbaum\n" + "A,1e-5\n" * 200)


@pytest.mark.parametrize("size", [7, 64, 1000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_report_may_come_in_pieces_of_any_size(monkeypatch, size, encoding):
    monkeypatch.setattr(importance, "CHUNK_BYTES", size)
    report, system = (text.replace("FOTP-A", "FÖTP-A") for text in (REPORT, SYSTEM))
    assert birnbaums(report.encode(encoding), system) == BIRNBAUMS
    with pytest.raises(mspi.InputError, match="damaged"):
        read(report.replace("</product>", "", 1).encode(encoding), system)


def test_cut_sets_take_no_memory():
    cut_set = re.search(r"<product .*?</product>", REPORT, re.DOTALL)[0]
    assert birnbaums(REPORT.replace(cut_set, cut_set * 50_000)) == BIRNBAUMS
    tracemalloc.start()
    importance.read_importances(PraChoices("pra"))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < Path("pra").stat().st_size / 3


@needs_scram
@pytest.mark.parametrize("baseline", ["0.005", "0.002"])
def test_an_importance_is_scrams_own_change_in_frequency(baseline):
    found = read(scram(MODEL), SYSTEM.replace("0.005", baseline)).modes
    places = ('float value="{}"', 'float value="{}"', 'FOTP-A"><float value="{}"')
    for mode, place, q in zip(found, places, (0.005, 0.0064, 0.03), strict=True):
        low, high = (
            frequency(scram(MODEL.replace(place.format(q), place.format(q + step))))
            for step in (-0.002, 0.002)
        )
        assert mode.birnbaum == pytest.approx((high - low) / 0.004, rel=1e-4, abs=0)


@needs_scram
def test_a_report_without_its_common_causes_is_warned_of():
    Path("model.xml").write_text(MODEL)
    line = ["scram", "--probability", "true", "--importance", "true", "model.xml"]
    with pytest.warns(mspi.InputWarning, match="--ccf true"):
        read(subprocess.run(line, capture_output=True, check=True).stdout)


def exported(system, prior="cni", treatment="separate"):
    result = mspi.assess(system, prior, treatments=treatment)
    mspi.write_open_psa(result, "out.xml", force=True)
    means = [row["posterior_mean"] for row in result.modes]
    return Path("out.xml").read_text("utf-8"), means


def probabilities(data):
    """What SCRAM makes of each event that the model data define."""
    names = [each.get("name") for each in ElementTree.fromstring(data).iter("define-basic-event")]
    events = "".join(f'<basic-event name="{name}"/>' for name in names)
    gate = f'<define-gate name="top"><or>{events}</or></define-gate>'
    tree = f'<opsa-mef><define-fault-tree name="t">{gate}</define-fault-tree></opsa-mef>'
    report = ElementTree.fromstring(scram(tree, data, options=["--uncertainty", "true"]))
    found = {
        each.get("name"): each.get("probability") for each in report.find("results/importance")
    }
    return {name: float(found[name]) for name in names}


@needs_scram
@pytest.mark.parametrize("prior", ["cni", "jeffreys", "mixture", "lognormal", "logcauchy"])
def test_scram_computes_the_frequency_of_the_posterior_means(prior):
    data, (start, run, pump) = exported(read(REPORT), prior)
    tree = MODEL.replace('<float value="0.005"/>', '<parameter name="FTS-probability"/>')
    tree = re.sub(r'<define-basic-event name="(EDG-.-FTR|FOTP-A)".*', "", tree)
    pumps = 1 - (1 - pump) ** 16, 0.03
    a, b = (1 - (1 - 0.97 * start) * (1 - 8 * run) * (1 - each) for each in pumps)
    expected = 0.03 * 0.05 * (0.03 * start + (1 - 0.03 * start) * a * b)
    assert frequency(scram(tree, data)) == pytest.approx(expected, rel=5e-6, abs=0)


def test_a_conjugate_posterior_is_written_as_it_is():
    modes = [
        mspi.Mode("start", "demand", 0.005, 69, 1e-5, alpha=0.5, beta=99.5, observed=1),
        mspi.Mode("run", "rate", 8e-4, 105, 1e-5, 8, observed=2),
    ]
    root = ElementTree.fromstring(exported(mspi.System(modes))[0])
    values = [float(each.get("value")) for each in root.iterfind(".//beta-deviate/float")]
    values += [float(each.get("value")) for each in root.iterfind(".//gamma-deviate/float")]
    assert values == pytest.approx([1.5, 167.5, 2.5, 1 / 730], rel=1e-12, abs=0)


@pytest.mark.parametrize("baseline", [1e-200, 1e-160])
def test_a_variance_that_underflows_leaves_the_mean(baseline):
    modes = [mspi.Mode("run", "rate", baseline, 105, 1e-5, 1, observed=1)]
    with pytest.warns(mspi.InputWarning, match="its mean alone"):
        root = ElementTree.fromstring(exported(mspi.System(modes))[0])
    values = [float(each.get("value")) for each in root.iter("float")]
    # The prior's alpha of 1/2 becomes 3/2, and the exposure is nothing beside its beta.
    assert [v for v in values if v != 1] == pytest.approx([3 * baseline], rel=1e-9, abs=0)


@needs_scram
def test_every_kind_of_mode_and_name_is_accepted():
    modes = [
        mspi.Mode("1 <pump> & é\x07", "demand", 0.3, 2, 1e-5, 2.5, observed=2),
        mspi.Mode("run.", "rate", 0.01, 10, 1e-5, 24, observed=0),
        mspi.Mode("run", "demand", 0.01, 10, 1e-5, 3, lump_into="run.", observed=1),
        mspi.Mode("泵", "unavailability", 0.01, 1000, 1e-5, observed=25),
    ]
    systems = [mspi.System(modes, name) for name in ("2", "B")]
    with pytest.warns(mspi.InputWarning, match="run has no posterior"):
        data, means = exported(systems, "jeffreys", "lumped")
    expected = [1 - (1 - means[0]) ** 2.5, 1.0, 1 - 0.99**3, 0.025]
    found = probabilities(data)
    assert list(found)[4:] == ["B-1-pump-e", "B-run", "B-run-2", "B"]
    assert list(found.values()) == pytest.approx(2 * expected, rel=5e-6, abs=0)


@pytest.mark.parametrize(
    ("events", "priors", "treatments", "message"),
    [
        (("A", "B"), ["cni", "jeffreys"], "separate", r"one prior.*cni, jeffreys \(--prior\)"),
        (("A", "B"), "cni", ["separate", "lumped"], "one treatment"),
        (("A", "A"), "cni", "separate", "defined only once"),
        (("A", "1-B"), "cni", "separate", "cannot define an event named '1-B'"),
    ],
)
def test_a_file_that_scram_could_not_use_is_not_written(events, priors, treatments, message):
    modes = [
        mspi.Mode(name, "rate", 1e-3, 9, 1e-5, 1, observed=0, event=event)
        for name, event in zip("xy", events, strict=True)
    ]
    with pytest.raises(mspi.InputError, match=message):
        exported(mspi.System(modes), priors, treatments)
    assert not Path("out.xml").exists()


@needs_scram
def test_the_manuals_worked_example(mspi_command):
    page = (ROOT / "docs" / "pra.md").read_text("utf-8")
    for title, body in re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', page, re.M | re.S):
        Path(title).write_text(body, "utf-8")
    session = "".join(re.findall(r"^```shell\n(.*?)^```", page, re.M | re.S)).replace("\\\n", "")
    examples = [example.partition("\n") for example in session.split("$ ")[1:]]
    assert len(examples) >= 4
    for line, _, shown in examples:
        if line.startswith("mspi "):
            status, *printed = mspi_command(line.removeprefix("mspi "))
        else:
            status, *printed = subprocess.getstatusoutput(line)
        assert status == 0, printed
        for part in shown.split("..."):
            assert " ".join(part.split()) in " ".join("".join(printed).split())
