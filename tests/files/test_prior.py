from pathlib import Path

import pytest

import mspi_jax as mspi
from mspi_jax.index.calibrated import calibration_notes

SHIPPED = sorted((Path(__file__).parents[2] / "priors").glob("*.toml"))
STORED = Path(__file__).parent / "stored"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.toml").write_text(text, encoding=encoding)
    return mspi.read_prior(tmp_path / "mine.toml")


def test_a_file_of_format_1_opens_whole():
    priors = mspi.read_prior(STORED / "prior-1.toml")
    assert priors.name == "site prior"
    assert str(priors) == (
        "mixture (degraded_factor 10, degraded_shape 1.5, degraded_weight 0.05, normal_shape 0.5); "
        "EDG FTR: gamma (alpha 0.5, beta 625); "
        "EDG FTS: lognormal (error_factor 5, mean 0.005); "
        "FOTP: mixture (degraded_factor 20, degraded_shape 1.5, degraded_weight 0.05, "
        "normal_shape 0.5); zero floor"
    )


def test_a_set_survives_a_round_trip_whatever_its_names(tmp_path):
    odd = 'a "b".c\n\x7f[ü] 🙂'
    priors = mspi.PriorSet("p", mspi.Recipe("cni", shape=1 / 3), {odd: mspi.Recipe("jeffreys")})
    mspi.write_prior(priors, tmp_path / "p.toml", comment="first\nsecond\x1b")
    back = mspi.read_prior(tmp_path / "p.toml")
    assert str(back) == str(priors) and back.default.parameters["shape"] == 1 / 3
    with pytest.raises(mspi.InputError, match="exists"):
        mspi.write_prior(priors, tmp_path / "p.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_jeffreys_has_its_floor_in_any_encoding(tmp_path, encoding):
    assert read(tmp_path, 'format_version = 1\r\nfamily = "Jeffreys"', encoding).zero_floor


def test_modes_may_complete_the_shared_parameters(tmp_path):
    text = 'format_version = 1\nfamily = "beta"\n[parameters]\nalpha = 2\n[modes.a]\nbeta = 9'
    assert str(read(tmp_path, text)) == "a: beta (alpha 2, beta 9)"


@pytest.mark.parametrize(
    "text, cause",
    [
        ('family = "cni"', "format_version = 1"),
        ("format_version = 4", "newer"),
        ("format_version = 1", "no family"),
        ("format_version = 1\nfamily = cni", "not valid TOML"),
        ("format_version = 1\nfamily = 3", "give one of"),
        ('format_version = 1\nfamily = "cni"\nzero_flor = true', "zero_flor"),
        ('format_version = 1\nfamily = "cni"\nzero_floor = "no"', "true or false"),
        ('format_version = 1\nfamily = "cni"\n[parameters]\nshape = nan', "finite"),
        ('format_version = 1\nfamily = "cni"\n[parameters]\nshape = "2"', "plain number"),
        ('format_version = 1\nfamily = "cni"\n[parameters]\nzero_floor = true', "does not belong"),
        (
            'format_version = 1\nfamily = "cni"\n[modes.a]\nsigma = 1',
            "mode 'a': cni was given sigma",
        ),
        ('format_version = 1\nfamily = "cni"\nmodes = {a = 1}', "table"),
        ("format_version = 1\n[modes.a]\nsigma = 1", "has no family"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    with pytest.raises(mspi.InputError, match=cause) as caught:
        read(tmp_path, text)
    assert caught.value.file.endswith("mine.toml")


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_files_apply_and_calibrated_ones_give_the_figures_they_state(path):
    row = mspi.compare(priors=path, treatments="separate").summary.row()
    assert row["prior"] == path.stem
    if "calibrated" in path.stem:
        stated = "False positives {false_positive:.4f}, mean miss {mean_miss:.4f}"
        assert stated.format(**row) in path.read_text()


def test_a_file_of_format_2_opens_whole_and_is_written_back_the_same(tmp_path):
    priors = mspi.read_prior(STORED / "prior-2.toml")
    assert str(priors) == "engine: cni (shape 0.25); pump: cni (shape 2)"
    terms = priors.calibrated_for
    assert (terms.max_false_positive, terms.treatment) == (0.1, "lumped")
    assert terms.thresholds == mspi.Thresholds(2e-6) and terms.system.name == 'unit "2"'
    assert terms.system.mode("pump") == mspi.Mode(
        "pump", "demand", 2e-3, 210, 8e-4, lump_into="engine"
    )
    assert calibration_notes([priors], [terms.system], "lumped", terms.thresholds) == []
    mspi.write_prior(priors, tmp_path / "again.toml")
    assert mspi.read_prior(tmp_path / "again.toml").calibrated_for == terms


def test_a_shared_file_of_format_3_opens_whole():
    priors = mspi.read_prior(STORED / "prior-3-shared.toml")
    terms, rules = priors.calibrated_for, mspi.Rules.regulator()
    assert priors.default.parameters["degraded_factor"] == 14.2056
    assert (terms.max_false_positive, terms.shared, terms.rules) == (0.05, True, rules)
    unseen = [mspi.example_system()]
    assert calibration_notes([priors], unseen, "separate", terms.thresholds, rules) == []
    [note] = calibration_notes([priors], unseen, "separate", terms.thresholds)
    assert "without any rules" in note


def test_a_file_of_format_3_keeps_two_units_systems_apart(tmp_path):
    stored = mspi.read_prior(STORED / "prior-3.toml")
    mspi.write_prior(stored, tmp_path / "again.toml")
    for priors in (stored, mspi.read_prior(tmp_path / "again.toml")):
        shapes = {key: own["pump"].parameters["shape"] for key, own in priors.systems.items()}
        assert shapes == {("1", "AFW"): 2, ("2", "AFW"): 0.25}
        terms = priors.calibrated_for
        assert [each.mode("pump").exposure for each in terms.systems] == [210, 90]
        used = terms.systems, "separate", terms.thresholds, mspi.Rules(backstop=True)
        assert calibration_notes([priors], *used) == []


@pytest.mark.parametrize("partial, version", [(False, 1), (True, 2)])
def test_only_a_file_that_needs_format_2_has_it(tmp_path, partial, version):
    mspi.write_prior(mspi.PriorSet("p", mspi.Recipe("cni"), partial=partial), tmp_path / "p.toml")
    assert f"format_version = {version}\n" in (tmp_path / "p.toml").read_text()
    assert mspi.read_prior(tmp_path / "p.toml").partial == partial


@pytest.mark.parametrize(
    "old, new",
    [
        ('treatment = "lumped"', 'treatment = "both"'),
        ('treatment = "lumped"', ""),
        ("white = 2e-06", 'white = "2e-06"'),
        ("max_false_positive = 0.1", "max_false_positive = 10"),
        ("exposure = 210.0", "exposure = [210]"),
        ("exposure = 210.0", "name = 3"),
        ('kind = "rate"', "kind = {}"),
        ('lump_into = "engine"', "lump_into = []"),
    ],
)
def test_damaged_terms_of_a_calibration_are_refused(tmp_path, old, new):
    with pytest.raises(mspi.InputError, match=r"\[calibrated_for\] is damaged"):
        read(tmp_path, (STORED / "prior-2.toml").read_text().replace(old, new))
