"""One made-up signal is written as each instrument exports it, and must come back at the right times."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from exo_runtime.errors import InputError
from exo_training.data import read_data_set, read_table, read_trial

ROWS = np.arange(100)
ACCEL = '"thigh_imu_r_accel_<axis>" = {{ column = "{}", unit = "{}" }}'


def accel(time_s):
    return np.round([np.sin(7 * time_s), 9.8 + np.cos(5 * time_s), 0.5 * time_s], 5)


def lines(*columns, separator=","):
    cells = [[f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in column] for column in columns]
    length = max(map(len, cells))
    return "".join(
        separator.join(row) + "\n" for row in zip(*(c + [""] * (length - len(c)) for c in cells), strict=True)
    )


def xsens(rows=ROWS, first=1000, separator="\t"):
    head = "// Start Time: Unknown\n// Update Rate: 100.0Hz\nPacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z\n"
    body = lines([f"{(first + row) % 65536:05}" for row in rows], [""] * len(rows), *accel(rows / 100))
    return (head + body).replace(",", separator)


X, Y, Z = accel(ROWS / 100)
FAST = np.arange(1000)
EMG = np.sin(FAST * 1.0)
DELSYS = lines(FAST / 1000, EMG, ROWS / 100, X, ROWS / 100, Y, ROWS / 100, Z)
DISCOVER = (
    "Application:, Trigno Discover\nDate/Time:, 1/2/2026 10:00:00 AM\nCollection Length (seconds):, 1\n"
    "Right thigh (7001), , , , , , , \nsensor mode: 65, , , , , , , \n"
)
VICON = (
    "Devices\n1000\n,,Plate - Force,,\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n"
    + lines(FAST // 10 + 1, FAST % 10, EMG, EMG, FAST)
    + "\nModel Outputs\n100\n,,Ann:RKneeAngles,,,Ann:Thigh R Accel,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n"
    + ",,deg,deg,deg,m/s²,m/s²,m/s²\n"
    + lines(ROWS + 1, 0 * ROWS, 30 + 20 * X, X, X, X, Y, Z)
)
# Each export, the mapping's lines on time, and its name for the accelerometer.
EXPORTS = {
    "xsens": (xsens(), 'time = "PacketCounter"\nrate_hz = 100', "Acc_<axis>"),
    "xsens, rate from its header": (xsens(first=65500), 'time = "PacketCounter"', "Acc_<axis>"),
    "spaces": (xsens(separator=" ").replace(" SampleTimeFine", ""), "rate_hz = 100", "Acc_<axis>"),
    "dot, whose microseconds wrap": (
        "sep=,\nDeviceTag:,7\nOutputRate:,100Hz\n\nPacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,\n"
        + lines(ROWS, (2**32 - 500_000 + 10_000 * ROWS) % 2**32, X, Y, Z, [""]),
        'time = "SampleTimeFine"\ntime_unit = "us"',
        "Acc_<axis>",
    ),
    "emgworks": (
        "".join(f"Label: Sensor 1: {n} Sampling frequency: {n + 1}.0e+002 Number of points: 9\n" for n in range(120))
        + "X[s],EMG 1,X[s],ACC.X 1,X[s],ACC.Y 1,X[s],ACC.Z 1\n"
        + DELSYS,
        'time = "X[s]"',
        "ACC.<axis> 1",
    ),
    "renamed times": ("X[s],EMG 1,b,ACC.X 1,c,ACC.Y 1,d,ACC.Z 1\n" + DELSYS, 'time = "X[s]"', "ACC.<axis> 1"),
    "discover": (
        DISCOVER
        + "EMG 1 Time Series (s), EMG 1 (mV)"
        + "".join(f", ACC {axis} Time Series (s), ACC {axis} (m/s^2)" for axis in "XYZ")
        + "\n, 1000 Hz, , 100 Hz, , 100 Hz, , 100 Hz\n, 0.001 s, , 0.01 s, , 0.01 s, , 0.01 s\n"
        + DELSYS,
        'time = "EMG 1 Time Series (s)"',
        "ACC <axis>",
    ),
    "discover without times": (
        DISCOVER.replace(", , , , \n", "\n")
        + "EMG 1 (mV), ACC X (m/s2), ACC Y (m/s2), ACC Z (m/s2)\n1000 Hz, 100 Hz, 100 Hz, 100 Hz\n"
        + lines(EMG, X, Y, Z),
        "",
        "ACC <axis> (m/s2)",
    ),
    "shimmer": (
        "S1,S1,S1,S1,S1,S1\nTimestamp,Timestamp,Accel X,Accel X,Accel Y,Accel Z\nRAW,CAL,RAW,CAL,CAL,CAL\n"
        "no units,mSecs,no units,m/(sec^2),m/(sec^2),m/(sec^2)\n" + lines(328 * ROWS, 10 * ROWS, 2000 + ROWS, X, Y, Z),
        'time = "Timestamp"\ntime_unit = "ms"',
        "Accel <axis>",
    ),
    "consensys": (
        '"sep=\t"\nS_Timestamp_Unix_CAL\tS_Accel_LN_X_CAL\tS_Accel_LN_Y_CAL\tS_Accel_LN_Z_CAL\t\n'
        "ms\tm/(s^2)\tm/(s^2)\tm/(s^2)\t\n" + lines(1.7e12 + 10 * ROWS, X, Y, Z, [""], separator="\t"),
        'time = "S_Timestamp_Unix_CAL"',
        "S_Accel_LN_<axis>_CAL",
    ),
    "apdm": (
        "Format=7,11,,,Right Thigh,,,12,,,Lumbar,,\nTime,Accelerometer,,,Gyroscope,,,Accelerometer,,,Gyroscope,,\n"
        ",X,Y,Z,X,Y,Z,X,Y,Z,X,Y,Z\n" + lines(17 * 10**14 + 10_000 * ROWS, X, Y, Z, X, X, X, Y, Z, X, X, X, X),
        'time = "Time"\ntime_unit = "us"',
        "Right Thigh Accelerometer <axis>",
    ),
    "apdm, by the axis alone": (
        "Time,Gyroscope,,,Accelerometer,,\n,X,Y,Z,X,Y,Z\n" + lines(ROWS / 100, X, X, X, X, Y, Z),
        "",
        "<axis>",
    ),
    "vicon": (VICON, 'time = "Frame"', "Ann:Thigh R Accel <axis>"),
    "time of day": (
        "Time,ax,ay,az\n" + lines([f"23:59:59.{r + 50}" if r < 50 else f"00:00:00.{r - 50:02}" for r in ROWS], X, Y, Z),
        "",
        "a<axis>",
    ),
}


@pytest.fixture
def lab(tmp_path):
    def make(text, clock="", columns="", name="walk.csv", path="{subject}/{trial}.csv"):
        (tmp_path / "ann").mkdir(exist_ok=True)
        (tmp_path / "ann" / name).write_text(text, "utf-8")
        (tmp_path / "subjects.csv").write_text("subject,mass_kg\nann,60\n")
        (tmp_path / "mapping.toml").write_text(f'[[files]]\npath = "{path}"\n{clock}\n[files.columns]\n{columns}\n')
        return tmp_path

    return make


def read(folder):
    return read_data_set(folder).trials[0].read()


def assert_accel(trial, stem="thigh_imu_r_accel", rows=ROWS):
    assert trial.rate_hz == approx(100)
    assert trial.time_s - trial.time_s[0] == approx(ROWS / 100, abs=1e-5)
    for axis, expected in zip("xyz", (X, Y, Z), strict=True):
        found = trial.values(f"{stem}_{axis}")
        assert found == approx(np.where(np.isin(ROWS, rows), expected, np.nan), abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_a_short_mapping(lab, name):
    text, clock, column = EXPORTS[name]
    assert_accel(read(lab(text, clock, ACCEL.format(column, "m/s2"))))


@pytest.mark.parametrize("name", [name for name in EXPORTS if name not in ("renamed times", "time of day")])
def test_a_drafted_mapping_reads_the_export_as_it_is(lab, exoloop, name):
    folder = lab(EXPORTS[name][0])
    draft = exoloop("data", "mapping", folder / "ann/walk.csv").out
    (folder / "mapping.toml").write_text(draft, "utf-8")
    placed = name in ("discover", "discover without times", "apdm", "vicon")  # the others do not say where it was worn
    assert_accel(read(folder), "thigh_imu_r_accel" if placed else "imu_1_accel")
    assert ("assumed to point forward" if placed else "keep the file's units") in " ".join(
        tomllib.loads(draft)["notes"]
    )


@pytest.mark.parametrize("clock", ['time = "PacketCounter"\nrate_hz = 100', "rate_hz = 100"])
def test_lost_packets_are_gaps_even_across_a_wrap(lab, clock):
    rows = np.delete(ROWS, [5, 34, 35, 36, 37, 80])
    assert_accel(read(lab(xsens(rows, first=65500), clock, ACCEL.format("Acc_<axis>", "m/s2"))), rows=rows)


def test_sensors_that_share_a_counter_are_aligned_by_it(lab):
    lab(xsens(ROWS[7:], first=65533), name="walk_b.csv")
    rule = '[[files]]\npath = "{subject}/{trial}_b.csv"\ntime = "PacketCounter"\n[files.columns]\n'
    columns = "\n".join([ACCEL.format("Acc_<axis>", "m/s2"), rule, '"late_<axis>" = { column = "Acc_<axis>" }'])
    folder = lab(xsens(first=65533), 'time = "PacketCounter"', columns, "walk_a.csv", "{subject}/{trial}_a.csv")
    assert_accel(read(folder), "late", ROWS[7:])


def test_each_channel_and_each_section_keeps_its_own_rate(lab, exoloop):
    columns = ACCEL.format("ACC.<axis> 1", "m/s2") + '\nemg = { column = "EMG 1" }'
    assert read(lab(*EXPORTS["emgworks"][:2], columns)).at_rate(1000).values("emg")[:1000] == approx(EMG)
    columns = 'plate = { column = "Fz" }\n'
    columns += 'knee_angle_r = { column = "Ann:RKneeAngles X", unit = "header", positive = "flexion" }'
    trial = read(lab(VICON, 'time = "Frame"\nrate_hz = 100', columns))
    assert trial.values("knee_angle_r")[:100] == approx(-30 - 20 * X)
    assert trial.at_rate(1000).values("plate")[:1000] == approx(FAST)


def test_a_loadsol_drops_out_and_repeats_rows(lab, exoloop):
    force_n, right_s = 400 + 300 * X, np.where(ROWS == 20, 0.21, ROWS / 100)
    left = [np.where(ROWS == 60, mark, values) for mark, values in ((-1, force_n / 2), (0, force_n))]
    right_n = np.where(ROWS == 20, force_n[21], force_n)
    head = "walk.pdo\nComment:\n\tA1-L::heel\tA1-L\t\tB2-R\t\nTime[secs]\tForce[N]\tForce[N]\tTime[secs]\tForce[N]\t\n"
    folder = lab(head + lines(ROWS / 100, *left, right_s, right_n, [""], [""], separator="\t").replace(".", ","))
    (folder / "mapping.toml").write_text(exoloop("data", "mapping", folder / "ann/walk.csv").out)
    trial = read(folder)
    for side, gap in (("l", 60), ("r", 20)):
        assert trial.values(f"insole_{side}_force_y") == approx(np.where(gap == ROWS, np.nan, force_n), nan_ok=True)


PLAIN = "t,Acc_X,Acc_Y,Acc_Z\n" + lines(ROWS / 100, X, Y, Z)


@pytest.mark.parametrize(
    ("text", "clock", "cause"),
    [
        (PLAIN, 'time = "t"\nrate_hz = 200', "gives 100 Hz, and the mapping has rate_hz = 200"),
        (PLAIN, "", "the times .such as 't'"),
        (
            PLAIN.replace("\n0.5,", "\n0.49,"),
            'time = "t"',
            "line 52, column 't': this row repeats the previous row's time",
        ),
        (PLAIN + PLAIN, 'time = "t"', "line 103, column 't': 0 does not come after 0.99; if the clock started again"),
        (PLAIN.replace("\n", "\ns,g,g,g\n", 1), 'time = "t"', "'Acc_X' in g by its header, not m/s2"),
        (PLAIN.replace("\n", "\nms,,,\n", 1).replace(",,,", ",m/s2,m/s2,m/s2"), 'time = "t"\ntime_unit = "s"', "in ms"),
        (PLAIN.replace("_", " ").replace(",", " "), 'time = "t"', "spaces separate the cells"),
        (PLAIN.replace(",", " ").replace("\n0.5 ", "\n"), 'time = "t"', "line 52 has fewer than 4 cells"),
        (PLAIN.replace("t,", "Acc_X,"), "rate_hz = 100", "write one of 'Acc_X #1', 'Acc_X #2'"),
        (xsens().replace("Update", "Some"), 'time = "PacketCounter"', "counts samples; give their rate"),
        (xsens(), 'time = "SampleTimeFine"', "'SampleTimeFine' is empty"),
        (xsens(first=30_000) + xsens(first=0), 'time = "PacketCounter"', "if the clock started again"),
    ],
    ids=lambda value: value[:24],
)
def test_a_refusal_names_the_true_cause(lab, text, clock, cause):
    with pytest.raises(InputError, match=cause):
        read(lab(text, clock, ACCEL.format("Acc_<axis>", "m/s2")))


def test_a_row_of_units_cannot_contradict_our_own_names(tmp_path):
    (tmp_path / "Exo.csv").write_text("time,hip_angle_r\ns,rad\n" + lines(ROWS / 100, X))
    with pytest.raises(InputError, match="in rad by its header, but exoloop expects it in deg"):
        read_trial(tmp_path)


def test_the_cell_without_a_name_may_be_the_first_or_the_last(tmp_path):
    path = tmp_path / "t.csv"
    for body in (lines([f'"{row + 1}"' for row in ROWS], ROWS / 100, X), lines(ROWS / 100, X, ROWS % 3)):
        path.write_text('"time","x"\n' + body)
        assert read_table(path).numbers("x") == approx(X)
    for body, cause in (
        (lines(ROWS + 1, ROWS / 100, X), "the first or the second column"),
        (lines(ROWS * 5, ROWS, ROWS), "comma"),
    ):
        path.write_text("time,x\n" + body)
        with pytest.raises(InputError, match=cause):
            read_table(path)


FORMS = ("groups", "units", "extra", "trailing", "section", "pages", "blanks", "crlf", "counter", "own_time")


@settings(max_examples=60)
@given(
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    titles=st.lists(st.sampled_from(["Walk, day two", "// Rate of 5; or so", "Mass:,70", "", "# é"]), max_size=3),
    forms=st.sets(st.sampled_from(FORMS)),
    missing=st.sampled_from(["NaN", "-nan(ind)", "#N/A", "-1.#IND00"]),
    seed=st.integers(0, 1000),
)
def test_any_mixture_of_forms_gives_the_same_numbers(tmp_path_factory, marks, encoding, titles, forms, missing, seed):
    (separator, decimal), rng = marks, np.random.default_rng(seed)
    slots = np.delete(np.arange(40), rng.choice(np.arange(1, 39), 4, replace=False))
    values = rng.normal(0, 50, (2, len(slots))).round(4)
    values[1, rng.integers(len(slots))] = np.nan
    counted = "counter" in forms
    times = (slots + rng.integers(65500, 65536)) % 65536 if counted else slots / 100
    time, unit = ("Counter", "counts") if counted else ("Time", "s")
    columns = [(time, "", unit, times), ("A", "Left", "N", values[0]), ("B", "Right", "Nm", values[1])]
    if "own_time" in forms:
        columns.insert(2, columns[0])
    grouped = "groups" in forms and separator != " "
    head = [[group for _, group, _, _ in columns]] * grouped
    head += [["Load" if grouped and group else name for name, group, _, _ in columns]]
    head += [[unit for _, _, unit, _ in columns]] * ("units" in forms)
    body = [
        [missing if np.isnan(cell) else f"{cell:.10g}".replace(".", decimal) for cell in row]
        + ["0"] * ("extra" in forms)
        for row in zip(*(column[3] for column in columns), strict=True)
    ]
    rows = [*head, *body[:20], *head * ("pages" in forms), *body[20:]]
    rows += [[], ["Events"], ["Time", "Kind"], ["1", "4"], ["2", "5"]] * ("section" in forms)
    text = [title.replace(":,", ":" + separator) for title in titles]
    text += [separator.join(row) + separator * ("trailing" in forms) for row in rows]
    ending = ("\r\n" if "crlf" in forms else "\n") * (1 + ("blanks" in forms))

    folder = tmp_path_factory.mktemp("mixture")
    (folder / "walk.txt").write_bytes(ending.join(text).encode(encoding))
    first, second = ("Left Load", "Right Load") if grouped else "AB"
    mapping = f'[[files]]\npath = "{{trial}}.txt"\ntime = "{time}"\n' + "rate_hz = 100\n" * counted
    (folder / "mapping.toml").write_text(f'{mapping}columns = {{ a.column = "{first}", b.column = "{second}" }}')
    trial = read_data_set(folder, mass_kg=70).trials[0].read()
    expected = np.full((2, 40), np.nan)
    expected[:, slots] = values
    assert trial.time_s == approx(np.arange(40) / 100)
    np.testing.assert_allclose([trial.values("a"), trial.values("b")], expected)
