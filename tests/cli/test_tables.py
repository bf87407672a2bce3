"""Tables as people save them: each gives the numbers of a clean one, or names what is unclear."""

import csv
import datetime
import io
from pathlib import Path

import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from torchwave.cli.main import main

COUNT = 160
_NOISE = np.random.default_rng(0).normal(size=(COUNT, 2))
_ECG = pywt.data.ecg()[100 : 100 + COUNT]

# Two leads: millivolts of either sign, and a converter's counts on both sides of 1,000.
LEADS = np.stack(
    [np.round(_ECG / 200 + 0.05 * _NOISE[:, 0], 3), 1200 + 5 * _ECG + np.round(20 * _NOISE[:, 1])],
    1,
)
TIMES = [f"{row / 360:.4f}" for row in range(COUNT)]
DAYS = [datetime.date(2024, 1, 1) + datetime.timedelta(row) for row in range(COUNT)]


def lines(form, leads=LEADS):
    """A line for each row, from a format with the fields row, time, day, a and b."""
    return [
        form.format(row=row, time=TIMES[row], day=DAYS[row], a=a, b=b) + "\n"
        for row, (a, b) in enumerate(leads.tolist())
    ]


def table(form, header="", footer="", **changes):
    """The text of a table. A keyword such as ``row_7`` replaces that row."""
    rows = lines(form)
    for name, text in changes.items():
        rows[int(name.removeprefix("row_"))] = text
    return header + "".join(rows) + footer


def inserted(text, line, extra):
    rows = text.splitlines(keepends=True)
    return "".join([*rows[:line], extra, *rows[line:]])


def swapped(text):
    """The text with commas for points, and points for commas."""
    return text.translate(str.maketrans(".,", ",."))


def denoised(leads):
    return tw.denoise(torch.from_numpy(leads), dim=0).numpy()


def save(content, name="a.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


FORM = "{time},{a:.3f},{b:.0f}"
HEADER = "time,MLII,V5\n"
CLEAN = table(FORM, HEADER)
SEMICOLONS = CLEAN.replace(",", ";")

BOTH_LEADS = {
    "clean": CLEAN,
    "no header": table(FORM),
    "no times": table("{a:.3f},{b:.0f}"),
    "no last line end": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": table("{time:>9} {a:9.3f}\t{b:7.0f}  ", "Elapsed time   Lead II   V5\n"),
    "space after comma": CLEAN.replace(",", ", "),
    "last separator": CLEAN.replace("\n", ",\n"),
    "decimal commas": swapped(SEMICOLONS),
    "decimal commas and tabs": swapped(CLEAN.replace(",", "\t")),
    "decimal commas and spaces": swapped(table("{time} {a:.3f} {b:.1f}")),
    "decimal commas in quotes": table('"{time}";"{a:.3f}";{b:.0f}')
    .replace(".", ",")
    .replace(";", ","),
    "points in the times only": "".join(
        f"{time};{swapped(line)}" for time, line in zip(TIMES, lines("{a};{b}"), strict=True)
    ),
    "thousands commas": table('{time},{a:.3f},"{b:,.0f}"', HEADER),
    "thousands points": swapped(table("{time};{a:.3f};{b:,.1f}")),
    "thousands spaces": swapped(table("{time};{a:.3f};{b:,.1f}")).replace(
        ".", "\N{NO-BREAK SPACE}"
    ),
    "exponents": table("{time},{a:.18e},{b:.6E}", "# time,MLII,V5\n"),
    "shortest digits": table("{time},{a},{b:g}"),
    "plus signs": table("{time},{a:+.3f},{b:+.0f}"),
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "units in the cells": table("{time} s,{a:.3f} µV,${b:.0f}", HEADER),
    "all in quotes": table('"{time}","{a:.3f}","{b:.0f}"', '"time","MLII","V5"\n'),
    "byte-order mark": table(FORM).encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": table("{time};{a:.3f};{b:.0f};Süd", "Zeit;U in µV;T in °C;Ort\n").encode(
        "cp1252"
    ),
    "Shift JIS": table(FORM, "時間,電圧,表示\n").encode("shift_jis"),
    "Excel's hint": "sep=;\n" + SEMICOLONS,
    "title": "Ward 7, bed 2,,\n,,\n" + CLEAN,
    "title with numbers": "Recorded,2024-01-31\n360\n2,1,0\nRate,360\n\n" + CLEAN,
    "title and no header": "ECG of 31 January\n" + table(FORM),
    "long title": "".join(f"Setting {row};{row};on\n" for row in range(60)) + CLEAN,
    "comments": '# 12" of paper, at 25 mm/s\n' + inserted(CLEAN, 50, "#0.1,0.2,3\n"),
    "units": table(FORM, "'Elapsed time','MLII','V5'\n'seconds','mV','adu'\n"),
    "dashes for units": table(FORM, HEADER + ",-,-\n"),
    "groups above names": ",Leads,\n" + CLEAN,
    "numbers for names": table(FORM, "time,1,2\n"),
    "pandas' names": table("{a:.3f},{b:.1f}", "0,1\n"),
    "pandas' index": table("{row},{a:.3f},{b:.0f}", ",0,1\n"),
    "R's row names": table('"{row}" {a:.3f} {b:.0f}', '"MLII" "V5"\n'),
    "header like a BMP": table("{a:.3f},{b:.0f}", "BMI,steps\n"),
    "header like a PBM": table("{a:.3f}\t{b:.0f}", "P1\tP2\n"),
    "empty rows": inserted(inserted(CLEAN, 9, "\n  \n"), 80, ",,\n") + "\n,,\n",
    "two files joined": inserted(CLEAN, 6, HEADER),
    "a remark": inserted(CLEAN, 70, "patient moved\n"),
    "footer": CLEAN + "End of data\n",
    "totals": CLEAN + "Total,-40.1,170000\n",
    "totals below labels": table("run {row},{a:.3f},{b:.0f}", footer="Mean,0.1,1000\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "dates": table("{day},{a:.3f},{b:.0f}"),
    "dates with points": swapped(table("{day:%d,%m,%Y} 08:00;{a:.3f};{b:.0f}")),
    "dates with names": table("{day:%d %b %Y},{a:.3f},{b:.0f}"),
    "dates in columns": table("{day.year},{day.month},{day.day},{a},{b}", "Year,Month,Day,A,B\n"),
    "clock": table("'0:0{time}',{a:.3f},{b:.0f}"),
    "Unix times": table("1700000{row:03},{a:.3f},{b:.0f}"),
    "times last": table("{a:.3f},{b:.0f},{time}"),
    "a missing time": table(FORM, HEADER, row_5=lines("n/a,{a:.3f},{b:.0f}")[5]),
    "codes and labels": table("{time},0{day.day},{a},{b},{day.month}", "t,site,a,b,stage\n"),
    "text with separators": table('{time},"one, two\nand ""three""",{a},{b},x;y'),
}

FIRST_LEAD = {
    "bare": table("{a:.3f}"),
    "header": table("{a:.3f}", "Lead II (mV)\n"),
    "decimal commas": swapped(table("{a:.3f}", "Spannung\n")),
    "shortest decimal commas": swapped(table("{a:g}")),
    "one row": table("{a:.3f}").replace("\n", ",").rstrip(","),
    "a watch's export": table("{a:.3f}", "Name,A. N. Other\nSample Rate,512 hertz\n\nUnit,µV\n\n"),
    "constant column of text": table("Room 12,{a:.3f}", "place,value\n"),
}


def check_same_numbers(run, content, leads, options=""):
    """Both the numbers that are read and those that are written are those of ``leads``."""
    save(content)
    run(f"denoise a.csv b.npy {options}")
    np.testing.assert_allclose(np.load("b.npy"), denoised(leads), rtol=1e-12)

    run(f"denoise a.csv {options}")
    run(f"denoise a.denoised.csv c.npy --sigma 0 {options}")
    np.testing.assert_allclose(np.load("c.npy"), denoised(leads), rtol=1e-8)

    run(f"compress a.csv {options}")
    run("decompress a.csv.twv d.csv")
    assert Path("d.csv").read_bytes() == Path("a.csv").read_bytes()


@pytest.mark.parametrize("name", BOTH_LEADS)
def test_a_table_gives_the_result_of_its_numbers(run, name):
    check_same_numbers(run, BOTH_LEADS[name], LEADS)


@pytest.mark.parametrize("name", FIRST_LEAD)
def test_a_single_signal_gives_the_result_of_its_numbers(run, name):
    check_same_numbers(run, FIRST_LEAD[name], LEADS[:, 0])


def test_two_columns_of_whole_numbers_are_not_taken_for_fractions(run):
    leads = np.stack([LEADS[::-1, 1], LEADS[:, 1] // 4], 1)
    check_same_numbers(run, "".join(lines("{a:.0f},{b:.0f}", leads)), leads)


@pytest.mark.parametrize("name", ["b.txt", "b", "b.png"])
def test_a_table_is_known_by_its_content(run, name):
    save(CLEAN, name)
    run(f"denoise {name} b.npy")
    np.testing.assert_allclose(np.load("b.npy"), denoised(LEADS), rtol=1e-12)


def test_an_image_of_text_is_no_table(run):
    save("P2\n# two rows\n3 2\n255\n1 2 3\n4 5 6\n", "a.txt")
    assert "a.txt: image" in run("show a.txt")


def test_all_but_the_signals_stays_the_same_text(run):
    texts = [
        "007",
        "1e5",
        "NA",
        "=1+1",
        "-",
        "12 €",
        " padded ",
        "1,5",
        "TRUE",
        'a "b"',
        "3/4",
        "x",
    ]
    rows = [["Station report"], [], ["when", "note", "value"]]
    for row in range(COUNT):
        rows.append([f"{DAYS[row]:%m/%d/%y}", texts[row % len(texts)], f"{LEADS[row, 0]}"])

    file = io.StringIO()
    csv.writer(file).writerows(rows)
    save(file.getvalue())
    run("denoise a.csv")

    before = Path("a.csv").read_bytes().split(b"\r\n")
    after = Path("a.denoised.csv").read_bytes().split(b"\r\n")
    assert after[:3] == before[:3]
    assert [line.rpartition(b",")[0] for line in after] == [
        line.rpartition(b",")[0] for line in before
    ]

    values = [float(line.rpartition(b",")[2]) for line in after[3:-1]]
    np.testing.assert_allclose(values, denoised(LEADS[:, 0]), rtol=1e-8)


def test_a_signal_far_from_zero_keeps_its_digits(run):
    values = 1e9 + LEADS[:, 0]
    save("".join(f"{value!r}\n" for value in values.tolist()))
    run("denoise a.csv")
    np.testing.assert_allclose(np.loadtxt("a.denoised.csv"), denoised(values), atol=1e-6, rtol=0)


# Gaps.


@pytest.mark.parametrize("word", ["", "NaN", "NA", "#N/A", "null", "-", "inf", '""'])
def test_a_gap_stays_a_gap(run, word):
    changes = {f"row_{row}": f"{TIMES[row]},{word},{LEADS[row, 1]}\n" for row in (0, 40, 41, 159)}
    save(table(FORM, HEADER, **changes))
    assert "4 missing values" in run("denoise a.csv")

    rows = Path("a.denoised.csv").read_text().splitlines()[1:]
    assert [row for row in range(COUNT) if rows[row].split(",")[1] == word] == [0, 40, 41, 159]

    # The other lead is as if nothing were missing.
    second = [float(row.split(",")[2]) for row in rows]
    np.testing.assert_allclose(second, denoised(LEADS[:, 1]), rtol=1e-8)

    run("compress a.csv")
    run("decompress a.csv.twv b.csv")
    run("decompress a.csv.twv b.npy")
    assert Path("b.csv").read_bytes() == Path("a.csv").read_bytes()
    assert np.isnan(np.load("b.npy")).nonzero()[0].tolist() == [0, 40, 41, 159]


@pytest.mark.parametrize("missing", [slice(0, None, 7), slice(300, 900)])
def test_gaps_do_not_stop_the_rest_from_being_denoised(run, missing):
    clean = np.sin(np.arange(2000) / 30)
    noisy = clean + 0.2 * np.random.default_rng(1).normal(size=2000)
    noisy[missing] = np.nan
    np.savetxt("a.csv", noisy)
    run("denoise a.csv")

    result = np.loadtxt("a.denoised.csv")
    assert np.array_equal(np.isnan(result), np.isnan(noisy))
    assert np.nanstd(result - clean) < 0.07


def test_a_row_that_ends_early_has_gaps(run):
    save(table(FORM, HEADER, row_9=f"{TIMES[9]},0.5\n"))
    run("denoise a.csv b.npy")
    assert np.argwhere(np.isnan(np.load("b.npy"))).tolist() == [[9, 1]]


def test_a_number_that_may_stand_for_a_gap_is_pointed_out(run):
    save(table(FORM, HEADER, row_9=f"{TIMES[9]},-999.0,1000\n"))
    assert "add --missing=-999" in run("denoise a.csv")

    run("denoise a.csv b.npy --missing=-999")
    assert np.argwhere(np.isnan(np.load("b.npy"))).tolist() == [[9, 0]]


@pytest.mark.parametrize("form", [FORM, "{day},{a},{b}", "00:00:0{time},{a},{b}"])
def test_missing_rows_are_pointed_out(run, form):
    rows = lines(form)
    save(HEADER + "".join(rows))
    assert "jump" not in run("show a.csv")

    save(HEADER + "".join(rows[:50] + rows[53:]))
    assert "at line 52; the rows are taken as evenly spaced" in run("show a.csv")


@pytest.mark.parametrize("form", ["{day:%Y%m%d}", "{night:%H:%M:%S}"])
def test_a_new_month_or_day_is_no_jump(run, form):
    nights = [
        datetime.datetime(2024, 1, 1, 23, 59) + datetime.timedelta(0, row) for row in range(COUNT)
    ]
    times = [form.format(day=day, night=night) for day, night in zip(DAYS, nights, strict=True)]
    save("time,a\n" + "".join(f"{time},{a}\n" for time, a in zip(times, LEADS[:, 0], strict=True)))
    assert "jump" not in run("show a.csv")


# What is unclear, and the options that settle it.

COUNTS = LEADS[:, 1]
ONE_DECIMAL = "".join(f"20,{int(count) % 10}\n" for count in COUNTS)
WIDE = "".join(",".join(f"{value:g}" for value in lead) + "\n" for lead in LEADS.T)


@pytest.mark.parametrize(
    ("content", "words", "options", "leads"),
    [
        (ONE_DECIMAL, "may be a decimal mark", "--csv-decimal comma", 20 + COUNTS % 10 / 10),
        (table("{row};{b:,.0f}").replace(",", "."), "between thousands", "--csv-decimal ,", COUNTS),
        (table('{row},"{b:,.0f}"'), "between thousands", "--csv-decimal point", COUNTS),
        ("7\n8\nrate\n" + table("{b:.0f}"), "line 3 has 'rate'", "--csv-header-rows 3", COUNTS),
        (CLEAN.replace(",", ":"), "no column of numbers", "--csv-separator :", LEADS),
        (
            table("{time},{b:.0f}", "time,label\n"),
            "only numbers are times",
            "--columns label",
            COUNTS,
        ),
    ],
    ids=["comma", "thousands points", "thousands commas", "title", "colons", "labels"],
)
def test_an_option_settles_what_is_unclear(run, content, words, options, leads):
    save(content)
    run("denoise a.csv", fails=words)
    check_same_numbers(run, content, leads, options)


def test_signals_in_rows(run):
    save(WIDE)
    run("denoise a.csv", fails="2 rows of 160 numbers, so a signal may be a row or a column")
    run("denoise a.csv --along rows")
    found = np.loadtxt("a.denoised.csv", delimiter=",")
    np.testing.assert_allclose(found, denoised(LEADS).T, rtol=1e-8)

    run("compress a.csv --along rows")
    run("decompress a.csv.twv b.csv")
    assert Path("b.csv").read_text() == WIDE


@pytest.mark.parametrize("choice", ["V5", "v5", "3", "3-3"])
def test_columns_chooses_the_signals(run, choice):
    check_same_numbers(run, CLEAN, COUNTS, f"--columns {choice}")


def test_a_word_of_the_users_own_for_a_gap(run):
    save(table(FORM, HEADER, row_9=f"{TIMES[9]},ERR,1000\n"))
    run("denoise a.csv", fails="line 11 has 'ERR' in column 'MLII', which is no number")
    run("denoise a.csv --missing ERR")
    assert f"\n{TIMES[9]},ERR," in Path("a.denoised.csv").read_text()


SHUFFLED = HEADER + "".join(np.random.default_rng(0).permutation(lines(FORM)))
LONG = "time,lead,value\n" + table("{time},I,{a}\n{time},II,{b}")


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (HEADER, "", "it has no column of numbers"),
        (table(FORM, HEADER, row_0="0,about 1,2\n"), "", "line 2 has 'about 1'"),
        (table(FORM, HEADER, row_159="0.5,1,>2000\n"), "", "line 161 has '>2000'"),
        (table("{a}", row_2="ERR\n"), "", "line 3 has 'ERR' in column 1"),
        (table(FORM, HEADER, row_7="0.02,0,5,1000\n"), "", "line 9, '0.02,0,5,1000', has 4 cells"),
        (table(FORM, HEADER, row_7='0.02,"0.5,1000\n'), "", "line 9 opens a quote"),
        (table("{time} {a} {b}", row_7="0.02 1000\n"), "", "spaces do not show which is missing"),
        (table("{time};{a}", row_7="0.02;0,5\n"), "", "a column must have one decimal mark"),
        (
            table("{time};{a}", "t;T\n", row_7="0.02;0,5\n", row_9="0.03;0,6\n"),
            "",
            "one decimal mark",
        ),
        (table("{time},{a} mV", row_7="0.02,0.5 V\n"), "", "do not have that unit"),
        (table("{time},{a:.3f}").replace(".", ","), "", "looks like the decimals"),
        (CLEAN + "\ntime,I,II\n" + table(FORM), "", "line 163 has 'I'"),
        (CLEAN.encode("utf-16")[:-1], "", "UTF-16-LE is damaged"),
        (CLEAN, "--columns V6", "no column 'V6'"),
        (CLEAN, "--csv-decimal comma", "no number with a decimal comma"),
        (CLEAN, "--dims 2", "--dims 2 does not suit this table"),
        (SHUFFLED, "", "are out of order"),
        (LONG, "", "its rows are of several series"),
        (b"PK\x03\x04" + bytes(99), "", "save the table as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_what_breaks_the_pattern_is_named(run, content, options, words):
    save(content)
    run(f"denoise a.csv {options}", fails=words)


@pytest.mark.parametrize("content", [SHUFFLED, LONG], ids=["shuffled", "long"])
def test_what_cannot_be_filtered_can_still_be_compressed(run, content):
    save(content)
    run("compress a.csv")
    run("decompress a.csv.twv b.csv")
    assert Path("b.csv").read_text() == content


@pytest.mark.parametrize(
    "option", ["--csv-separator ab", "--csv-decimal x", "--csv-header-rows -1"]
)
def test_a_bad_option_is_refused(option, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["denoise", "a.csv", *option.split()])
    assert "must be" in capsys.readouterr().err


def test_options_for_tables_are_not_ignored_for_an_array(run):
    np.save("a.npy", LEADS)
    run("denoise a.npy --columns 2", fails="the options for tables do not suit this array")


# The other commands.


def test_show_says_how_a_table_is_read(run):
    save("Report\n" + table("{time};{a};{day.month};ok", "time;MLII;stage;note\n"))
    printed = " ".join(run("show a.csv").split())
    assert "data lines 3 to 162 separator semicolon" in printed
    assert "'time' times column 'MLII' a signal column 'stage' labels column 'note' text" in printed
    assert "'stage' is taken for labels and left as it is" in printed
    run("show a.csv --plot a.png", fails="--plot draws a wavelet")


@pytest.mark.parametrize("option", ["--step 0.05", "--size 620"])
def test_lossy_compression_keeps_the_header_the_times_and_the_decimals(run, option):
    save(swapped(SEMICOLONS))
    run(f"compress a.csv {option}")
    run("decompress a.csv.twv b.csv")

    header, *rows = swapped(Path("b.csv").read_text()).splitlines()
    times, first, second = zip(*(row.split(";") for row in rows), strict=True)
    assert (header, list(times)) == ("time;MLII;V5", TIMES)
    assert all(len(cell.partition(".")[2]) == 3 for cell in first)
    assert all(cell.isdecimal() for cell in second)

    # With a size, the lead in millivolts is not drowned by the one in counts.
    errors = (np.array([first, second], float).T - LEADS).std(0) / LEADS.std(0)
    assert 0 < errors.max() < 0.15


def test_times_cost_next_to_nothing(run):
    start = datetime.datetime(2024, 1, 1)
    ecg = pywt.data.ecg().tolist() * 4
    save("".join(f"{value}\n" for value in ecg), "bare.csv")
    save(
        "".join(f"{start + datetime.timedelta(0, row)},{value}\n" for row, value in enumerate(ecg))
    )
    run("compress bare.csv")
    run("compress a.csv")
    assert Path("a.csv.twv").stat().st_size < 1.15 * Path("bare.csv.twv").stat().st_size


def test_learn_finds_the_same_bank_as_from_an_array(run):
    save(swapped("Report\n\n" + SEMICOLONS))
    np.save("a.npy", LEADS.T)
    run("learn a.csv -o table.json --length 4 --level 2 --steps 3")
    run("learn a.npy -o array.json --length 4 --level 2 --steps 3 --dims 1")
    assert Path("table.json").read_text() == Path("array.json").read_text()
