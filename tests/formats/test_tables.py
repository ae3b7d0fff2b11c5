import pytest

import repro
from repro.formats.tables import read_parameter_values, read_table

POINTS = [[1.5, -2, 0.25], [3, 4.125, 1e-3]]


def read(tmp_path, text, names="xyz", encoding="utf-8", unit="m"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "table.csv", names, unit).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("separator", "mark"), [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]
)
@pytest.mark.parametrize("header", [[], [["x", "y", "z"]], [["Sondes à l'arrière"], [], ["X", "Y", "Z"]]])
def test_as_spreadsheets_save_it(tmp_path, header, separator, mark, end, encoding):
    rows = header + [[str(value).replace(".", mark) for value in row] for row in POINTS]
    assert read(tmp_path, end.join(map(separator.join, rows)), encoding=encoding) == POINTS


@pytest.mark.parametrize(
    "text",
    [
        'x,y,z\n"1,5",-2,"0,25"\n3,"4,125","1,0E-03"\n',
        "sep=;\nname;z (m);y (m);x (m)\nfront;0,25;\u22122;1,5\nback;0,001;4,125;3\n;;;\n",
        "# z y x\n0.25 -2 1.5\n1D-3   4.125 +3\n",
        ",x,y,z\n0,1.5,-2,.25\n1,3.,4.125,0.001\n",
        ",,,\n,x,y,z,\n,1.5, -2, 0.25,\n\n,3, 4.125, 0.001,\n",
        "2026 survey,,\nx,y,z\n1.5,-2,0.25\n3,4.125,0.001\n",
        "x,y,z\n[m],[m],[m]\n1.5,-2,0.25\n3,4.125,0.001\n",
    ],
)
def test_other_layouts(tmp_path, text):
    assert read(tmp_path, text) == POINTS


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n",
        "mu\n1,5\n2\n",
        "1,5\n2,0",
        'mu\n"1,5"\n2',
        "mu,kind\n1.5,node\n2,check",
        "id;MU\n1;1,5\n2;2",
        "mu,\n1.5,\n2,",
    ],
)
def test_one_column(tmp_path, text):
    assert read(tmp_path, text, ["mu"], unit=None) == [[1.5], [2]]


def test_columns_under_other_names_are_read_in_order_with_a_warning(tmp_path):
    with pytest.warns(repro.ReproWarning, match="east.* read as x, y, z"):
        assert read(tmp_path, "east,north,up\n1.5,-2,0.25\n3,4.125,0.001\n") == POINTS


def test_grouped_digits_beside_a_decimal_mark(tmp_path):
    assert read(tmp_path, "1.234,5;1 000;2,5") == read(tmp_path, '"1,234.5","1,000",2.5') == [[1234.5, 1000, 2.5]]


@pytest.mark.parametrize("text", ['"2,100,000","1,500",0.25', "2.100.000;1.500;0,25"])
def test_a_mark_that_comes_twice_groups_digits(tmp_path, text):
    assert read(tmp_path, text) == [[2.1e6, 1500, 0.25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('"2,100,000","1,5",3', "line 1 has '1,5'"),
        ("x,y,z\n", "no numbers"),
        ("1,2,o\n1,2,3\n", "line 1 has 'o'"),
        ("1,2,3\n1,,3\n", "line 2 has an empty cell"),
        ("1,2,3\n1,2\n", "line 2"),
        ("1,2,3\nnan,2,3\n", "line 2 has 'nan'"),
        ("1,2,3\n#N/A,2,3\n", "line 2 has '#N/A'"),
        ("1,5,2,5,3,5\n", "6 values"),
        ("x,y,z\n1,5,2,5,3,5\n", "more values than the header"),
        ("x,y,w\n1,2,3\n", "does not name each"),
        ("x (mm),y (mm),z (mm)\n1,2,3\n", "in mm"),
        ("x,y,z\nmm,mm,mm\n1,2,3\n", "in mm"),
        ("x,y,z\nn/a,n/a,n/a\n1,2,3\n", "line 2 has 'n/a'"),
        ("1,234\t2\t3\n", "decimals or thousands"),
        ("1,5;2.5;3\n", "one decimal mark"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(repro.InputError, match=message):
        read(tmp_path, text)


ERRORS = ["#NV", "#WERT!", "#¡DIV/0!", "#¿NOMBRE?", "#NOM ?", "#Н/Д", "#N/B", "#YOK", "#HIÁNYZIK", "Err:502", "#名前?"]


@pytest.mark.parametrize("error", [*ERRORS, "#####", "#UNHEARD"])
@pytest.mark.parametrize("table", ["x;y;z\n1;2;3\n{0};1;0\n4;5;6", "\n\n{0},{0},{0}\n1,2,3", "1,2,3\n\n{0},1,2"])
def test_an_error_cell_in_any_language_is_refused(tmp_path, table, error):
    if "{0},{0}" in table and error == "#####":
        table = table.replace("{0},{0}", "{0},1")
    with pytest.raises(repro.InputError, match="line 3"):
        read(tmp_path, table.format(error))


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_cell_alone_in_its_row_is_refused(tmp_path, error):
    with pytest.raises(repro.InputError, match="line 3"):
        read(tmp_path, f"mu\n1\n{error}\n2\n", ["mu"], unit=None)


@pytest.mark.parametrize(
    "text",
    [
        "#X,Y,Z\n#########\n1.5,-2,0.25\n#7,8,9\n#TODO\n# 1,2,3\n#DO NOT EDIT!\n3,4.125,0.001",
        "name,x,y,z\nmax,1.5,-2,0.25\n#MIC,1,2,3\ntotal pressure,3,4.125,0.001",
        "Mics (in front)\nx (global),y,z\n1.5,-2,0.25\n#P1,2,3\n### 2 ###\n#ROW 2\n3,4.125,0.001",
        "x coordinate in metres,y in m,z (Meter)\n1.5,-2,0.25\n3,4.125,0.001",
        "Probes 50 mm above the floor in room 2\nx,y,z,unit\n1.5,-2,0.25,m\n3,4.125,0.001,m",
    ],
)
def test_comments_names_and_units_that_only_look_suspicious(tmp_path, text):
    assert read(tmp_path, text) == POINTS


@pytest.mark.parametrize("row", ["Total,2,2,0", "Summe:,2,2,0", "Moyenne,1,1,0", "合計,2,2,0", "Grand Total,2,2,0"])
def test_a_row_of_totals_is_left_out_with_a_notice(tmp_path, row):
    with pytest.warns(repro.ReproWarning, match="Line 4.*left out"):
        assert read(tmp_path, f"name,x,y,z\nA,2,0,0\nB,0,2,0\n{row}\n") == [[2, 0, 0], [0, 2, 0]]


@pytest.mark.parametrize("row", ["Total,9,9,9", "Jumlah,2,2,0", ",2,2,0"])
def test_a_doubtful_row_of_totals_is_refused(tmp_path, row):
    assert len(read(tmp_path, "name,x,y,z\nA,2,0,0\nB,0,2,0\nC,2,2,0\n")) == 3
    with pytest.raises(repro.InputError, match=r"line 4.*totals"):
        read(tmp_path, f"name,x,y,z\nA,2,0,0\nB,0,2,0\n{row}\n")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("x (inches),y (inches),z (inches)", "in"),
        ("x_in,y_in,z_in", "in"),
        ('x ["],y ["],z ["]', "in"),
        ("x in feet,y in feet,z in feet", "ft"),
        ("x in mm,y in mm,z in mm", "mm"),
        ("x/µm,y/μm,z/microns", "um"),
        ("x,y,z\nmillimètres,mm,[mm]", "mm"),
        ("# All positions in cm\nx,y,z", "cm"),
    ],
)
def test_units_as_people_spell_them(tmp_path, header, unit):
    assert read(tmp_path, f"{header}\n1,2,3\n", unit=unit) == [[1, 2, 3]]
    for other in {"m", "in"} - {unit}:
        with pytest.raises(repro.InputError, match=f"in {unit}, not {other}"):
            read(tmp_path, f"{header}\n1,2,3\n", unit=other)


def test_an_unknown_unit_warns(tmp_path):
    with pytest.warns(repro.ReproWarning, match="furlong"):
        read(tmp_path, "x (furlong),y,z\n1,2,3\n")


@pytest.mark.parametrize(
    "text",
    [
        "10 2.5\n20 3\n",
        "Rubber, batch 7\nf (Hz);E' at 20 °C;remark\n10;2,5;ok\n20;3;\n",
        "f,20 °C\n10,2.5\n20,3\n",
        ",f,E\n0,10,2.5\n1,20,3\n",
        "Frequency in Hz  Modulus\n10  2,5\n20  3\n",
    ],
)
def test_all_numeric_columns_whatever_the_header(tmp_path, text):
    assert read(tmp_path, text, None, unit=None) == [[10, 2.5], [20, 3]]


def test_named_cases_of_one_parameter_are_no_totals(tmp_path):
    assert read(tmp_path, "case,mu\nmin,1\nmean,2\nmax,3\n", ["mu"], unit=None) == [[1], [2], [3]]
    assert len(read(tmp_path, "case,x,y,z\nmin,0,0,0\nmean,1,1,1\nmax,2,2,2\n")) == 3


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z\n#1,1.5,-2,0.25\n#2,3,4.125,0.001\n",
        "name;x;y;z\n# 1;1,5;-2;0,25\nback;3;4,125;0,001\n",
        "#A 1.5 -2 0.25\n#B 3 4.125 0.001\n",
        "id,x,y,z\n1,1.5,-2,0.25\n#2,7,8,9\n3,3,4.125,0.001\n",
        "1.5 -2 0.25  # in front\n3 4.125 0.001 # behind, on the left\n",
        "name,x,y,z\n,m,m,m\nA,1.5,-2,0.25\nB,3,4.125,0.001\n",
        "x,y,z,gain\nwidth,depth,height,gain\nm,m,m,dB\n1.5,-2,0.25,0\n3,4.125,0.001,0\n",
        "Date;21.12.2026\nRate;48000;Hz\n2\nx;y;z\n1,5;-2;0,25\n3;4,125;0,001\n",
        'x,y,z,note\n1.5,-2,0.25,"moved by\n1,2,3"\n3,4.125,0.001,"6"" pipe"\n',
        'x,y,z,note\n1.5,-2,0.25,"\n3,4.125,0.001,"\n',
        "x,y,z\n1.5,-2,0.25\nx,y,z\n3,4.125,0.001\n",
        "```csv\nx,y,z\n１．５,－２,0.25\n3,4.125,0.001\n```\n",
        "x,y,z,note\n1.5,-2,0.25,a;b\n3,4.125,0.001,2nd; or 3rd run\n",
        "name,x,y,z,take\n#1,1.5,-2,0.25,2\nback,3,4.125,0.001,\n",
        ",0,1,2\n0,1.5,-2.0,0.25\n1,3.0,4.125,0.001\n",
        "x,y,z\n1.5,-2,0.25\n3,4.125,0.001\n\nExported by Tracker 3.1\n[END]\n",
        "x,y,z\n1.5 m,-2 m,0.25 m\n3 m,4.125 m,0.001 m\n",
        "x,y,z\n1.5,-2,0.25,2nd run\n3,4.125,0.001\n",
    ],
)
def test_labels_units_instruments_and_remarks(tmp_path, text):
    assert read(tmp_path, text) == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\nx,y,z\n4,5,6\n", "line 1 looks like data"),
        ("name,x,y,z\nA,n/a,n/a,n/a\nB,1,2,3\n", "line 2"),
        ("name,x,y,z\n#1,3,0,0\n#2,0,o,1\nC,1,2,5\n", "line 3"),
        ("1,2,o\nremark\n7,8,9\n", "line 1"),
        ("x,y,z\nm,m,m\nn/a,n/a,n/a\n1,2,3\n", "line 3"),
        ("name,x,y,z\nUnit,mm,mm,mm\nA,1,2,3\n", "in mm"),
        ('"x\n(mm)",y,z\n1,2,3\n', "in mm"),
        ("x,y,z\n# mm,mm,mm\n1,2,3\n", "in mm"),
        ("x,y,z\n1 mm,2 mm,3 mm\n", "in mm"),
        ("x,y,z\n1 m,2,3\n1 mm,2,3\n", "line 2"),
        ("name,x,y,z\nA,1,2,3\nMic 4,,,\n", "line 3"),
        ('x,y,z,note\n1,2,3,"two\nlines"\n1,2,o,\n', "line 4"),
    ],
)
def test_no_row_or_unit_is_lost_among_them(tmp_path, text, message):
    with pytest.raises(repro.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "T,E\nK,N/mm²\n10,2.5\n20,3\n",
        "T;E;Remarks\n°C;GPa;\n10;2,5;2\n20;3;\n",
        "Sample rate,48000\nT,E\n[K],[-]\n10,2.5\n20,3\n",
        "T,E\nKelvin,10^9 Pa\n10,2.5\n20,3\n",
        "T,E\nK,1\n10,2.5\n20,3\n",
        "T,E\n10,2.5\n20,3\nMeasured by lab 3\n",
        ",T,E\n7,10,2.5\n3,20,3\n",
        "T,E,Date\n10,2.5,2026-01-05\n20,3,2026-01-06\n",
    ],
)
@pytest.mark.parametrize("names", [None, ["T", "E"]])
def test_a_measured_table_with_or_without_its_headers(tmp_path, text, names):
    assert read(tmp_path, text, names, unit=None) == [[10, 2.5], [20, 3]]


@pytest.mark.parametrize("label", ["#B", "#P3", "%2"])
def test_a_row_that_may_be_a_comment_is_not_lost_silently(tmp_path, label):
    with pytest.warns(repro.ReproWarning, match=f"Line 3, '{label}'"):
        read(tmp_path, f"name,x,y,z\nA,1,2,3\n{label},4,5,6\nC,7,8,0\n")


def test_a_statistics_name_among_the_rows_is_a_name(tmp_path):
    assert len(read(tmp_path, "name,x,y,z\nA,3,0,0\nB,0,4,1\nmax,3,4,1\nD,1,1,1\n")) == 4
    assert len(read(tmp_path, "name,x,y,z\nmin,0,0,0\nA,3,0,0\nB,0,4,1\nmax,3,4,1\n")) == 4


def read_values(tmp_path, header, name):
    (tmp_path / "at.csv").write_text(f"{header}\n1.5\n2\n", encoding="utf-8")
    return read_parameter_values(tmp_path / "at.csv", [name]).tolist()


@pytest.mark.parametrize(
    ("header", "name"),
    [
        *((header, "f") for header in ("f (Hz)", "Frequency [Hz]", "f\nHz", "value", "Values to run today\nf")),
        *((header, "frequency_hz") for header in ("f", "Hz", "Frequenz in Hz", "freq")),
        ("Temperature (T)", "T"),
        ("T [°C]", "T"),
        ("t (mm)", "t_mm"),
        ("m (kg)", "m"),
        ("f/Hz", "f"),
        ("s (1/s)", "s"),
        ("Delta", "delta"),
    ],
)
def test_a_header_that_means_the_parameter(tmp_path, header, name):
    assert read_values(tmp_path, header, name) == [[1.5], [2]]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        *((header, "f") for header in ("nu", "force", "# nu", "nu\n-", "omega", "f [kHz]", "f_khz", "f in kHz")),
        *((header, "f") for header in ("f\nkHz", "kHz", "f/rpm", "All values in kHz\nf", "Frequency (MHz)")),
        *((header, "f") for header in ("log f", "1/f", "f^2", "f/f0", "f [10^3 Hz]", "f (x1000)", "Temperature (F)")),
        ("f (rad/s)", "f"),
        ("Hz", "omega"),
        ("T (K)", "k"),
        ("L (m)", "m"),
        ("E (GPa)", "E"),
        ("t (ms)", "t"),
        ("T (°F)", "T"),
        ("angle (deg)", "angle"),
    ],
)
def test_a_header_with_another_parameter_or_unit_is_never_ignored(tmp_path, header, name):
    with pytest.warns(repro.ReproWarning, match="are read as|as they are"):
        read_values(tmp_path, header, name)


def test_a_unit_in_a_parameters_name_is_required(tmp_path):
    with pytest.raises(repro.InputError, match="in m, not mm"):
        read_values(tmp_path, "t (m)", "t_mm")


def test_a_first_row_that_may_be_pandas_header(tmp_path):
    assert read(tmp_path, "0\n0.5\n1.0\n", ["mu"], unit=None) == [[0], [0.5], [1]]
    assert read(tmp_path, "0,1,2\n3,0.5,0\n") == [[0, 1, 2], [3, 0.5, 0]]
    with pytest.warns(repro.ReproWarning, match="pandas"):
        assert len(read(tmp_path, "0,1,2\n3.5,0.5,1.5\n")) == 2
