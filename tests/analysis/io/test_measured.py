import pygaps
import pygaps.parsing
import pytest
from numpy.testing import assert_allclose

from poresweep.analysis.io.aif import export_aif
from poresweep.analysis.io.measured import read_isotherm
from poresweep.errors import AnalysisError
from poresweep.sweep import run

PRESSURE, AMOUNT = [0.1, 0.5, 0.9, 0.6, 0.2], [1.5, 2.5, 8.0, 7.5, 2.0]
BRANCH = ["adsorption"] * 3 + ["desorption"] * 2

AIF = """\
# A comment
data_sample
_exptl_adsorptive Nitrogen
_exptl_temperature -195.8
_sample_material_id 'porous glass'
_adsnt_info
;
loop_ and _adsorp_pressure are only words here
;
_units_temperature °C
_units_pressure kPa
_units_loading cm3(STP) g-1

loop_
_adsorp_pressure
_adsorp_p0
_adsorp_amount
10 100 1.5
50.5 101 2.5  # p0 drifts
90 100 8.0
loop_
_desorp_pressure
_desorp_p0
_desorp_amount
60 100 7.5
20 100 2.0
"""


def table(header, row="{p},{n}"):
    rows = zip(PRESSURE, AMOUNT, BRANCH, strict=True)
    return "\n".join([header, *(row.format(p=p, n=n, k=p * 100, b=b) for p, n, b in rows)]) + "\n"


def read(folder, text, encoding="utf-8", **options):
    path = folder / "isotherm.txt"
    path.write_bytes(text.encode(encoding))
    return read_isotherm(path, **options)


def assert_is_the_isotherm(ds):
    assert_allclose(ds.pressure, PRESSURE)
    assert_allclose(ds.amount, AMOUNT)
    assert_allclose(ds.filling * 8, AMOUNT)
    assert ds.branch.values.tolist() == BRANCH


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_aif(encoding, tmp_path):
    ds = read(tmp_path, AIF.replace("\n", "\r\n"), encoding)
    assert_is_the_isotherm(ds)
    assert ds.amount.units == "cm3(STP) g-1"
    assert (ds.fluid, ds.material, ds.kelvin) == ("Nitrogen", "porous glass", pytest.approx(77.35))


def in_pygaps(mode, scale):
    return pygaps.PointIsotherm(
        pressure=[p * scale for p in PRESSURE],
        loading=AMOUNT,
        material="glass",
        adsorbate="N2",
        temperature=77,
        pressure_mode=mode,
        pressure_unit="bar",
    )


@pytest.mark.parametrize(("mode", "scale"), [("relative", 1), ("relative%", 100), ("absolute", 2)])
def test_aif_that_pygaps_wrote(mode, scale, tmp_path):
    text = pygaps.parsing.isotherm_to_aif(in_pygaps(mode, scale))
    assert_is_the_isotherm(read(tmp_path, text, saturation_pressure=2e5))


@pytest.mark.parametrize(
    ("text", "units"),
    [
        (table("p/p0,amount"), ""),
        (table("", "{p} {n}"), ""),
        (table("# pressure loading", "{p} {n}"), ""),
        (table("Relative Pressure (P/Po),Quantity Adsorbed (cm³/g STP)"), "cm³/g STP"),
        (table("Run 7\n\nP/P₀;UPTAKE [mmol/g]", "{p};{n}").replace(".", ","), "mmol/g"),
        (table("p/p°\tn\n-\tmmol/g", "{p}\t{n}"), "mmol/g"),
        (table("No,Pe/kPa,P0/kPa,Va/cm3(STP) g-1", "1,{k},100,{n}"), "cm3(STP) g-1"),
        (table("pressure (kPa),p0 (bar),amount,amount error", "{k},1,{n},0.1"), ""),
        (table("RH (%),uptake (g/g)", "{k},{n}"), "g/g"),
        (table("branch,loading,relative_pressure", "{b},{n},{p}"), ""),
        ("p/p0,volume,p/p0,volume\n0.1,1.5,0.6,7.5\n0.5,2.5,0.2,2\n0.9,8,,\n", ""),
        ("volume,p/p0,volume,p/p0\n1.5,0.1,7.5,0.6\n2.5,0.5,2,0.2\n8,0.9,,\n", ""),
        ("p/p0,adsorption,desorption\n0.1,1.5,\n0.5,2.5,\n0.9,8,\n0.6,,7.5\n0.2,,2\n", ""),
    ],
)
def test_tables_as_people_save_them(text, units, tmp_path):
    ds = read(tmp_path, text)
    assert_is_the_isotherm(ds)
    assert ds.amount.units == units


def test_falling_pressure_alone_is_desorption(tmp_path):
    assert set(read(tmp_path, "p/p0,n\n0.9,8\n0.5,3\n").branch.values) == {"desorption"}


def test_absolute_pressure_needs_p0(tmp_path):
    text = table("pressure (bar),amount")
    with pytest.raises(AnalysisError, match="saturation_pressure"):
        read(tmp_path, text)
    assert_is_the_isotherm(read(tmp_path, text, saturation_pressure=1e5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        (table("pressure,amount", "{k},{n}"), "not a relative pressure"),
        (table("pressure (inHg),amount"), "not a relative pressure"),
        (table("p (kPa),p0 (inHg),amount", "{k},30,{n}"), "same unit"),
        (table("p/p0,amount", "{k},{n}"), "too large"),
        (table("a,b,c", "{p},{n},1"), "needs columns"),
        (table("p/p0,uptake A,uptake B", "{p},{n},1"), "several columns"),
        (table("p/p0,amount") + "0.8,7\n", "line 7.*turns more than once"),
        (table("p/p0,amount") + "0.1\n", "line 7.*cut off"),
        (table("p/p0,amount").replace("2.5", "#N/A"), "line 3.*not a number"),
        (table("p/p0,amount,branch", "{p},{n},both"), "neither"),
        (AIF[:-5], "middle of a row"),
        (AIF[: AIF.index("60 100")], "no rows"),
        (AIF[: AIF.index("here")], "nothing closes it"),
        (AIF + AIF, "more than one isotherm"),
        (AIF.replace("50.5 101", "50.5 0"), "line 19.*above 0"),
        (AIF.replace("_desorp_amount", "_desorp_heat"), "needs both"),
    ],
)
def test_a_fault_is_named(text, cause, tmp_path):
    with pytest.raises(AnalysisError, match=f"isotherm.txt: .*{cause}"):
        read(tmp_path, text)


def test_a_missing_file(tmp_path):
    with pytest.raises(AnalysisError, match="can't read"):
        read_isotherm(tmp_path / "none.csv")


@pytest.mark.parametrize(
    ("text", "p0"),
    [
        (table("_mode_pressure,absolute\n_units_pressure,bar\npressure,loading"), 1e5),
        (table("Pressure unit: Torr\nOutgassed at 1e-3 mbar\npressure,amount"), 101325 / 760),
        (table("# pressures in kilopascals\npressure,amount"), 1e3),
        (table("# pressure (bar) loading (mmol/g)", "{p} {n}"), 1e5),
        (table("pressure,amount\n# MPa, mmol/g"), 1e6),
        (table("atm,mmol/g\npressure,amount"), 101325),
        (table("pressure,amount\nbar,mmol"), 1e5),
        (table("pressure,loading,branch\n[mbar],[mmol/g],ads/des", "{p},{n},{b}"), 100),
        (table("pressure,amount") + "# All pressures are in bar.\n", 1e5),
        (table("pressure,pressure_unit,amount", "{p},kPa,{n}"), 1e3),
        (table("pressure,unit,amount", "{p},bar,{n}"), 1e5),
        (table("Pressure_millibar,amount"), 100),
        (table("pressure_bara,amount"), 1e5),
        (table("PkPa,amount"), 1e3),
        (table("pressureBar,amount"), 1e5),
        (table("Pressure in atmospheres,amount"), 101325),
        (table("p [N/m²],amount"), 1),
        (table("p / cm Hg,amount"), 101325 / 76),
    ],
)
def test_a_unit_is_found_wherever_it_is_stated(text, p0, tmp_path):
    assert_allclose(read(tmp_path, text, saturation_pressure=4 * p0).pressure * 4, PRESSURE)
    with pytest.raises(AnalysisError, match="saturation_pressure"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        table("pressure_mode,relative\npressure_unit,bar\npressure,amount"),
        table("pressure_mode,relative%\npressure,amount", "{k},{n}"),
        table("p/p0 in percent,amount", "{k},{n}"),
        table("Outgassed at 1e-3 mbar\np0 = 101.3 kPa\npressure,amount"),
        table("# p0 = 1 bar\npressure (kPa),amount", "{k},{n}"),
        table("Saturated vapor pressure,100,[kPa]\npressure (bar),amount"),
        table("_units_pressure,kPa\n_exptl_p0,100\npressure,amount", "{k},{n}"),
        table("Made in State College, PA\np/p0,amount"),
    ],
)
def test_what_the_titles_say_is_enough(text, tmp_path):
    assert_is_the_isotherm(read(tmp_path, text))


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("pressure_mode,absolute\npressure,amount", "not a relative pressure"),
        ("absolute pressure,amount", "not a relative pressure"),
        ("pressure_psig,amount", "not a relative pressure"),
        ("pressure (10^5 Pa),amount", "unit of pressure .* is unclear"),
        ("CO2 up to 1 bar\npressure,amount", 'unclear from "CO2 up to 1 bar"'),
        ("# pressure in bar\n# pressure in kPa\npressure,amount", "unclear from"),
    ],
)
def test_a_doubtful_pressure_is_not_taken_as_relative(header, cause, tmp_path):
    with pytest.raises(AnalysisError, match=cause):
        read(tmp_path, table(header), saturation_pressure=1e5)


@pytest.mark.parametrize(("mode", "scale"), [("relative", 1), ("relative%", 100), ("absolute", 1)])
def test_csv_that_pygaps_wrote(mode, scale, tmp_path):
    text = pygaps.parsing.isotherm_to_csv(in_pygaps(mode, scale))
    assert_is_the_isotherm(read(tmp_path, text, saturation_pressure=1e5))


def test_a_saturation_pressure_that_is_not_used_is_mentioned(tmp_path, caplog):
    assert_is_the_isotherm(read(tmp_path, table("pressure,amount"), saturation_pressure=5e4))
    assert "pressure has no unit, so it is taken as p/p0" in caplog.text


def test_our_own_aif_far_above_saturation(tmp_path):
    study = {
        "axes": {"T": 2, "pressure": [0.5, 50]},
        "fluid": {"name": "argon", "energy_scale": 100},
        "medium": {"kind": "random-graph", "cells": 20, "degrees": {"3": 1}},
        "runs": {"theory": {"method": "mean-field", "start": "empty"}},
    }
    run(study, tmp_path / "a.zarr")
    (path,) = export_aif(tmp_path / "a.zarr", tmp_path / "a.aif")
    assert_allclose(read_isotherm(path).pressure, [0.5, 50])
