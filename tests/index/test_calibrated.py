from dataclasses import replace
from pathlib import Path

import jax
import pytest

import mspi_jax as mspi
from mspi_jax.index.calibrated import calibration_notes, mark_calibrated

EDG = mspi.example_system()
SHIPPED = Path(__file__).parents[2] / "priors" / "edg-calibrated-0.05.toml"
UNLUMPED = EDG.with_mode("FOTP", lump_into=None)
OUTAGE = mspi.Mode("outage", "unavailability", 0.01, 1000, 1e-5, observed=30)


def calibrated(family="cni", treatment="separate"):
    priors = mspi.PriorSet("p", modes={mode.name: mspi.Recipe(family) for mode in EDG.modes})
    return mark_calibrated(priors, 0.05, treatment, mspi.Thresholds(), [EDG])


def notes(priors=None, system=EDG, treatments="separate", white=1e-6, red=1e-4, **rules):
    thresholds, rules = mspi.Thresholds(white, red=red), mspi.Rules(**rules)
    return calibration_notes([priors or calibrated()], [system], treatments, thresholds, rules)


@pytest.mark.parametrize(
    "use, cause",
    [
        ({"treatments": "lumped"}, "the lumped treatment, not separate"),
        ({"treatments": None}, "the lumped treatment"),
        ({"priors": calibrated(treatment="lumped")}, "the separate treatment, not lumped"),
        ({"white": 9e-7}, "white 9e-07"),
        ({"red": 2e-4}, "red 0.0002"),
        ({"backstop": True}, "rules"),
        ({"system": EDG.with_mode("FOTP", exposure=105)}, "FOTP has exposure 105, not 210"),
        ({"system": EDG.with_mode("FOTP", alpha=None, beta=None)}, "alpha"),
        ({"system": mspi.System(EDG.modes[:3])}, "FOTP is missing"),
        ({"system": mspi.System([*EDG.modes, replace(EDG.modes[0], name="x")])}, "x is new"),
        (
            {"priors": calibrated(treatment="lumped"), "system": UNLUMPED, "treatments": "lumped"},
            "lump_into",
        ),
        ({"priors": replace(calibrated(), zero_floor=True)}, "zero floor"),
        ({"priors": jax.tree.map(lambda x: x / 2, calibrated("mixture"))}, "other parameters"),
    ],
)
def test_whatever_voids_the_cap_is_named(use, cause):
    [note] = notes(**use)
    assert "calibrated" in note and "5%" in note and cause in note


@pytest.mark.parametrize(
    "use",
    [
        {},
        {"system": EDG.with_mode("FOTP", observed=3)},
        {"system": EDG.with_mode("FOTP", name="fotp", birnbaum=5e-5 * (1 + 1e-14))},
        {"system": mspi.System([OUTAGE, *EDG.modes[::-1]], "unit 2")},
        {"system": UNLUMPED, "treatments": "lumped"},
        {"priors": calibrated("mixture"), "system": EDG.with_mode("FOTP", alpha=None, beta=None)},
        {"priors": mspi.PriorSet("plain", mspi.Recipe("cni")), "treatments": "lumped"},
    ],
)
def test_what_leaves_false_positives_as_they_were_gives_no_warning(use):
    assert notes(**use) == []


@pytest.mark.parametrize(
    "line",
    [
        "compare --treatment lumped",
        "assess system.csv --treatment separate --white 2e-6",
        "sweep --treatment separate --scenario baseline --vary FOTP.exposure=105,210",
        "update --kind rate --baseline 8e-4 --failures 0 --exposure 105 --mode 'EDG FTR'",
    ],
)
def test_a_command_warns_and_keeps_its_rows(line, mspi_command):
    mspi_command("example system.csv")
    status, out, err = mspi_command(f"{line} --prior '{SHIPPED}' --format csv")
    assert status == 0 and SHIPPED.stem in out and "was calibrated" in err
