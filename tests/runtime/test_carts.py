"""Each file is written here in a maker's layout, around the same breaths."""

import re
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from exo_runtime.effort import read_cart
from exo_runtime.errors import InputError
from exo_runtime.readers.tables import sheets
from exo_runtime.readers.tables.cells import clock_s, numbers

TIME_S = np.cumsum([3, 2, 4] * 6)
VO2_ML_MIN = 900 + 30 * np.arange(18)
VCO2_ML_MIN = VO2_ML_MIN * 4 // 5
BREATHS = list(zip(TIME_S.tolist(), VO2_ML_MIN.tolist(), VCO2_ML_MIN.tolist(), strict=True))


def table(head, row, tail=""):
    return head + "\n" + "".join(row(*breath) + "\n" for breath in BREATHS) + tail


def comma(value):
    return f"{value:.3f}".replace(".", ",")


PLAIN = table("time_s,vo2_ml_min,vco2_ml_min", "{},{},{}".format)
PARVO = table(
    '"Lab"\n"Height", 69.3, "in", 176.0, "cm", "Weight", 156.2, "lb", 71.0, "kg"\n"=========="\n'
    '"TIME ", "VO2/  ", "VO2   ", "VE/  ", "VCO2  "\n"     ", "kg    ", "STPD  ", "VO2  ", "STPD  "\n'
    '"min  ", "ml/kg/m", "L/min ", "BT/ST", "L/min "\n"----------"',
    lambda t, o2, co2: f"{t / 60:.6f}, {o2 / 71:.3f}, {o2 / 1000}, 30.5, {co2 / 1000}",
    '\n"Max VO2", 1.41, "L/min", 19.9\n\n"Events"\n0.250000, "Start Exercise"\n"Summary"\n\x1a',
)
GERMAN = table(
    "Stammdaten\nGewicht;;71,0 kg\nVariable;Einheit;Ruhe\nV'O2;l/min;0,31\n\nt;V'O2/HF;V'CO2;V'O2 (STPD);VD/VT\n"
    "hh:mm:ss.z;ml;l/min;l/min;",
    lambda t, o2, co2: f"00:00:{t:02},0;9,1;{comma(co2 / 1000)};{comma(o2 / 1000)};>.39",
)
TEXTS = {
    "plain": PLAIN,
    "parvo": PARVO,
    "resaved": re.sub(r', "([^"]*)"', r'," ""\1"""', PARVO),
    "german": GERMAN,
    "m:ss": table("Time\tV̇O₂ [mL·min⁻¹]\tV̇CO₂ [mL·min⁻¹]", "0:{:02}\t{}\t{}".format),
    "thousands": table("t (s),VO2 (mL/min),VCO2 (mL/min)", '{},"{:,}","{:,}"'.format),
    "per kg": table("Weight (kg):,60\nt,VO2/kg,RER\ns,ml/min/kg,", lambda t, o2, _: f"{t},{o2 / 60},0.8"),
    "no units": table("time,VO2,VCO2", lambda t, o2, co2: f"{t / 60},{o2 / 1000},{co2 / 1000}"),
    "days": table("t,VO2,VCO2\ns,ml/min,ml/min", lambda t, o2, co2: f"{t / 86400},{o2},{co2}"),
    "AM": table("t,VO2 ml/min,VCO2 ml/min", "12:00:{:02} AM,{},{}".format),
    "zero trailer": PLAIN + "0,0,0\n0,0,0\n",
    "summary": PLAIN + "Mean,1155,924\nPeak\n30,1410,1128\n",
    "pages": PLAIN.replace("\n27,", "\n\ntime_s,vo2_ml_min,vco2_ml_min\n27,"),
    "stray quote": '"note\n' + PLAIN,
    "no-break space": table("t s;VO2 ml/min;VCO2 ml/min", "{};{:_};{:_}".format).replace("_", "\u00a0"),
    "cut short": PLAIN + "57,14",
    "k5": table(
        "Test type,BxB\nWeight,64\nIDS,5,K5_VE,K5_VO2,K5_VCO2,K5_R,hh:mm:ss \nDEC,5,1,0,0,2,0",
        "BxB,5,25.0,{1},{2},0.8,0:00:{0:02}".format,
    ),
    "zan": table(
        "[person]\ngroesse=180\ngewicht=64,5 \n\n[parameter]\ncount=4\nAppTotRaum=0.060\nP=340,1000.000000,Zeit\n"
        "P=339,1.000000,Last\nP=305,1000.000000,VO2\nP=306,1000.000000,VCO2\n\n[Data]",
        "B{0}=1,{0}000,90,{1},{2}".format,
        "B99=1,1200,0,300,250\n\n[Start]\nBeginRest=12:22:22\nRest=0\n",
    ),
    "spaces": table("time_s  vo2_ml_min vco2_ml_min", "{:4} {:6} {:6}".format),
    "unnamed last cell": table("time_s;vo2_ml_min;vco2_ml_min", "{0};{1};{2};{0}".format),
}


def check(breaths):
    assert breaths.time_s == approx(TIME_S, abs=1e-3)
    assert breaths.vo2_ml_s == approx(VO2_ML_MIN / 60)
    assert breaths.vco2_ml_s == approx(VCO2_ML_MIN / 60)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "cart.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "cart.csv"

    return save


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_layout_gives_the_same_breaths(saved, name, encoding):
    breaths = read_cart(saved(TEXTS[name].replace("\n", "\r\n").encode(encoding)))
    check(breaths)
    assert breaths.mass_kg == {"parvo": 71, "resaved": 71, "german": 71, "per kg": 60, "k5": 64, "zan": 64.5}.get(name)
    assert bool(breaths.notes) == (name in ("per kg", "no units", "days", "summary", "zero trailer"))


@pytest.mark.parametrize(
    "time",
    [
        lambda t: timedelta(seconds=t),
        lambda t: (datetime.min + timedelta(seconds=t)).time(),
        lambda t: datetime(2024, 5, 1, 0, 0, t),
        lambda t: timedelta(minutes=t),  # m:ss, as Excel misreads it
        lambda t: t / 86400,
        "00:{:02}".format,
    ],
)
def test_a_workbook_with_a_side_panel_and_a_summary_sheet(tmp_path, time):
    book = openpyxl.Workbook()
    for row in (["t", "VO2"], ["s", "mL/min"], [54, 1410]):
        book.active.append(row)
    sheet = book.create_sheet("Daten")
    sheet.append(["ID", None, None, "t", "VO2/Kg", "VO2", "VCO2"])
    sheet.append(["Gewicht (Kg):", 64.5, "BMI (Kg/m^2):", "hh:mm:ss", "ml/min/Kg", "ml/min", "ml/min"])
    sheet.append([])
    for t, o2, co2 in BREATHS:
        sheet.append([None, None, None, time(t), o2 / 64.5, o2, co2])
    book.save(tmp_path / "cart.xlsx")
    check(breaths := read_cart(tmp_path / "cart.xlsx"))
    assert breaths.mass_kg == 64.5
    assert len(read_cart(tmp_path / "cart.xlsx", sheet="Sheet")) == 1


@pytest.mark.parametrize("options", [{}, {"gas_unit": "ml/min"}, {"mass_kg": 80}])
@pytest.mark.parametrize("head", ["t s,VO2,VO2,VCO2", "t s,vo2,vo2_abs,vco2"])
def test_of_two_vo2_columns_that_per_kg_is_never_taken(saved, head, options):
    check(read_cart(saved(table(head, lambda t, o2, co2: f"{t},{o2 / 70:.1f},{o2},{co2}")), **options))


def test_a_column_per_kg_shows_that_the_other_is_in_litres(saved):
    check(read_cart(saved(table("t s,VO2,VO2,VCO2", lambda t, o2, co2: f"{t},{o2 / 70},{o2 / 1e3},{co2 / 1e3}"))))


@pytest.mark.parametrize("written", [lambda t: f"{t // 60}:{t % 60:02}:00", lambda t: t / 1440])
def test_even_steps_that_excel_took_for_hours_and_minutes(saved, written):
    path = saved("t,VO2\nh:mm:ss,ml/min\n" + "".join(f"{written(t)},900\n" for t in range(3, 123, 3)))
    assert read_cart(path).time_s.tolist() == list(range(3, 123, 3))
    assert read_cart(path, time_unit="day").time_s[1] == 360


def test_the_old_binary_workbook():
    check(read_cart(Path(__file__).parents[1] / "fixtures/carts/synthetic.xls"))


def test_excels_xml_with_cells_left_out(saved):
    def row(first, *rest):
        cells = "".join(f"<Cell><Data>{each}</Data></Cell>" for each in rest)
        return f'<Row><Cell ss:Index="2"><Data>{first}</Data></Cell>{cells}</Row>'

    rows = '<Row><Cell/><Cell ss:MergeAcross="1"><Data>t</Data></Cell><Cell><Data>V\'O2 ml/min</Data></Cell>'
    rows += "<Cell><Data>V'CO2 ml/min</Data></Cell></Row>"
    rows += "".join(row(f"0:00:{t:02}.000", "", o2, co2) for t, o2, co2 in BREATHS)
    space = '"urn:schemas-microsoft-com:office:spreadsheet"'
    book = f"<Workbook xmlns={space} xmlns:ss={space}><Worksheet><Table>{rows}</Table></Worksheet></Workbook>"
    check(read_cart(saved(f'<?xml version="1.0"?>{book}')))


@pytest.mark.parametrize(
    ("times", "expected_s"),
    [
        ("59:55.0 59:58.5 00:02.0", [3595, 3598.5, 3602]),
        ("59:55 59:58 1:00:02", [3595, 3598, 3602]),
        ("23:55 23:58 24:02:00", [1435, 1438, 1442]),  # opened in Excel and saved again
        ("23:59:55 23:59:58 00:00:02", [86395, 86398, 86402]),
        ("0:02:00 0:04:00 0:06:00", [120, 240, 360]),
    ],
)
def test_clocks(saved, times, expected_s):
    text = "t,VO2 ml/min\n" + "".join(f"{time},900\n" for time in times.split())
    assert read_cart(saved(text)).time_s.tolist() == expected_s


def test_unreadable_cells_are_left_out_and_counted(saved):
    text = PLAIN.replace("\n3,", "\nn/a,").replace(",930,", ",>.39,").replace(",1410,", ",,")
    breaths = read_cart(saved(text.replace(",792\n", ",-\n")))
    assert breaths.time_s.tolist() == TIME_S[2:-1].tolist()
    assert np.flatnonzero(np.isnan(breaths.power_w)).tolist() == [1]
    assert "3 rows" in breaths.notes[0]
    assert breaths.notes[0].endswith("line 2")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no row that labels"),
        ("time_s,vo2_ml_s\n", "line 1: no row below"),
        (table("time_s,vo2", lambda t, o2, _: f"{t},{o2 / 60}"), "--gas-unit"),
        ("time,vo2_ml_s\n1,15\n2,15\n3,15\n", "--time-unit"),
        (PLAIN.replace("vo2_ml_min", "vo2_l_min"), "not possible for a person"),
        (table("t_s,vo2_ml_s,vco2_ml_min", lambda t, o2, co2: f"{t},{o2 / 12},{co2}"), "(RER) of 0.16"),
        (table("t_s,vo2_ml_min,rer", lambda t, o2, _: f"{t},{o2},85"), "(RER) of 85"),
        (table("t_s,vo2_ml_min", lambda t, o2, _: f"{t},{o2 / 30}"), "may be per kg"),
        (table("t_s,vo2_ml_min", lambda t, *_: f"{t},0"), "no plausible value"),
        (table("t (s) VO2 Heart rate", "{} {} {}".format), "spaces separate"),
        (PLAIN + PLAIN, "line 21: time goes back"),
        (table("t_s,vo2_l_min", lambda t, o2, _: f"{t},{comma(o2 / 1000)}"), "line 2 has more numbers"),
        (TEXTS["per kg"].replace("Weight", "Age"), "--mass"),
        (b"PK\x03\x04" + bytes(99), "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "neither text nor a workbook"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "not an Excel XML"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_file_and_the_fix(saved, exoloop, content, words):
    result = exoloop("metabolics", saved(content))
    assert result.status == 2
    assert "cart.csv" in result.err
    assert words in result.err


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS"])
def test_size_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(sheets, limit, 10)
    with pytest.raises(InputError, match="over the limit"):
        read_cart(saved(PLAIN), growing=True)


@pytest.mark.parametrize(("text", "encoding"), [(PARVO, "cp1252"), (GERMAN, "utf-16")], ids=["parvo", "german"])
def test_a_growing_file_never_gives_half_a_row(saved, tmp_path, text, encoding):
    assert not len(read_cart(tmp_path / "not yet.csv", growing=True))
    raw, counts = text.encode(encoding), []
    for size in range(0, len(raw) + 7, 7):
        counts.append(len(breaths := read_cart(saved(raw[:size]), growing=True)))
        assert breaths.vo2_ml_s == approx(VO2_ML_MIN[: counts[-1]] / 60)
        assert breaths.vco2_ml_s == approx(VCO2_ML_MIN[: counts[-1]] / 60)
    assert counts == sorted(counts)
    assert set(counts) == set(range(19))


def test_the_lean_runtime_reads_text_and_says_what_a_workbook_needs(saved, tmp_path):
    absent = "openpyxl", "xlrd", "pandas", "scipy", "sklearn"
    code = f"import sys; sys.modules.update(dict.fromkeys({absent})); from exo_runtime.cli import main; "
    code += "assert [main(['metabolics', name]) for name in sys.argv[1:]] == [0, 2]"
    openpyxl.Workbook().save(tmp_path / "cart.xlsx")
    done = subprocess.run([sys.executable, "-c", code, saved(PARVO), tmp_path / "cart.xlsx"], capture_output=True)
    assert done.returncode == 0
    assert b"'.[sheets]'" in done.stderr


@given(st.lists(st.integers(10_000, 700_000), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers(hundredths, marks):
    cells = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in hundredths]
    assert numbers(cells) == approx(np.array(hundredths) / 100)


@given(st.integers(0, 10**8))
def test_clock_text(ms):
    minutes, rest = divmod(ms, 60_000)
    assert clock_s(f"{minutes // 60}:{minutes % 60:02}:{rest // 1000:02},{rest % 1000:03}") == approx(ms / 1000)


@given(st.integers(0, len(PARVO)), st.integers(0, 40), st.text('0123456789:.,;e-"\n\t\0 V', max_size=8))
def test_damage_is_read_or_refused(tmp_path_factory, at, cut, put):
    path = tmp_path_factory.getbasetemp() / "damaged cart.csv"
    path.write_text(PARVO[:at] + put + PARVO[at + cut :])
    try:
        breaths = read_cart(path)
    except InputError as error:
        assert path.name in str(error)  # noqa: PT017
    else:
        assert np.isfinite([breaths.time_s, breaths.vo2_ml_s]).all()
        assert (np.diff(breaths.time_s) >= 0).all()


@pytest.mark.parametrize(
    ("name", "samples", "vo2_ml_s"),
    [
        ("example_cosmed.xlsx", 754, 36.528),
        ("step_cortex.xlsx", 792, 32.823),
        ("parvo_bxb.CSV", 1056, 41.500),
        ("parvo_binned.CSV", 179, 36.778),
    ],
)
def test_real_exports(exoloop, real_data, name, samples, vo2_ml_s):
    found = exoloop("metabolics", real_data / "carts" / name, "--json").json
    assert (found["samples"], found["mean_vo2_ml_s"]) == (samples, approx(vo2_ml_s, abs=5e-4))


def test_one_real_test_costs_the_same_by_breath_and_in_bins(exoloop, real_data):
    paths = [real_data / f"carts/parvo_{name}.CSV" for name in ("bxb", "binned")]
    by_breath, binned = (exoloop("metabolics", path, "--json").json["cumulative_j"] for path in paths)
    assert by_breath == approx(binned, rel=1e-3)
