"""Files as people save them give the same result as a clean one."""

import csv
import json
import re
import sys
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bai_gym.data import limits, read_arms, read_table

CLEAN = "arm,reward\nCafé,1234.5\n007,-0.25\nCafé,2\n"
RECORDS = {"arm": ["Café", "007", "Café"], "reward": [1234.5, -0.25, 2.0]}
EXPECTED = {"Café": [2, 1234.5], "007": [-0.25]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def read(source, content=None, **options):
    if content is not None:
        source.write_bytes(content.encode() if isinstance(content, str) else content)
    return {name: tally.values.tolist() for name, tally in read_table(source, **options).arms.items()}


def save_workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    pytest.importorskip("python_calamine")
    book.remove(book.active)
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " ", " , ")),
        *(title + CLEAN for title in ("Results\n", "Results, May\n\n", "sep=,\n", "By,Ann\nRows,3\n\n", "\n" * 99)),
        CLEAN.replace("arm,reward", " ARM , Reward "),
        CLEAN.replace("é", "e\u0301", 1),
        f"```csv\n{CLEAN}```\n",
        "arm;reward\nCafé;1.234,5\n007;-0,25\nCafé;2\n",
        "arm;reward\nCafé;1\u202f234,50 €\n007;−0,25 €\nCafé;2 €\n",
        'arm,reward\nCafé,"$1,234.50"\n007,($0.25)\nCafé,$2\n',
        'arm,reward\nCafé,"1234,5"\n007,"-0,25"\nCafé,2\n',
        "arm,reward\nCafé,123450%\n007,-25 %\nCafé,200%\n",
        '{"arm": "Café", "reward": 1234.5}\n\n{"reward": "-0.25", "arm": "007"}\n{"arm": "Café", "reward": 2}',
        json.dumps([dict(zip(RECORDS, row, strict=True)) for row in zip(*RECORDS.values(), strict=True)], indent=1),
    ],
)
def test_same_as_the_clean_file(path, content):
    assert read(path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("A,B\n1.234,5\n", {}, {"A": [1.234], "B": [5]}),
        ("A;B\n1.234;5,5\n", {}, {"A": [1234], "B": [5.5]}),
        ("A\tB\n1,234\t5.5\n", {}, {"A": [1234], "B": [5.5]}),
        ("A;B\n1,234;5\n", {"decimal": ","}, {"A": [1.234], "B": [5]}),
        ("A;B;C\n1,5;2,5;3,5\n1,5;2,5\n1,5\n1,5\n", {}, {"A": [1.5], "B": [2.5], "C": [3.5]}),
        ('arm\treward\n"Best" ever\t1\nB\t2\n', {}, {'"Best" ever': [1], "B": [2]}),
        ("arm,reward\nТест,1\n".encode("cp1251"), {"encoding": "cp1251"}, {"Тест": [1]}),
        ('{"arm": 1e3, "reward": 1.234}\n{"arm": 2, "reward": null}\n', {}, {"1e3": [1.234], "2": []}),
        ('{"A": 1}\n' * 5000 + '{"B": 2.5}\n', {"wide": True}, {"A": [1], "B": [2.5]}),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_the_file_or_an_option_settles(path, content, options, expected):
    assert read(path, content, **options) == expected


@pytest.mark.parametrize(
    ("rows", "trials"),
    [('A,7,"4,594"', 4594), ('A,7,"10,000"', 10_000), ("A;7;4.594", 4594), ("A;7;2.000\nA;1;5", 2005), ("A,7,9.0", 9)],
)
def test_counts_settle_their_thousands(path, rows, trials):
    path.write_text("arm,clicks,views\n".replace(",", rows[1]) + rows)
    assert read_table(path).arms["A"].size == trials


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('arm,reward\nA,"1,234"\nB,5\n', "row 2, column 'reward': '1,234' may be 1234 or 1.234"),
        ("arm;reward\nA;1.234\nB;5\n", "may be 1.234 or 1234"),
        ("arm;clicks;views\nA;1;5.000\n", "may be 5 or 5000"),
        ("arm;reward\nA;1.5\nB;2,5\n", "row 3, column 'reward': '2,5' does not fit the decimal point"),
        ("arm,reward\nA,12%\nB,15\n", "'15' is not in the same unit as '12%' in row 2"),
        ("arm,reward\nТест,1\n".encode("cp1251"), "line 2: byte 0xd2 is not utf-8"),
        (CLEAN.encode() + b"Caf\xe9,1\n", "line 5: byte 0xe9 is not utf-8"),
        ('{"arm": "A", "reward": 1}\n{"arm": "B",\n', "line 2, character 13"),
        ('{"arm": "A", "reward": 1}\n[1]\n', "row 2 is not a JSON object"),
        ('{"arm": "A", "reward": 1, "reward": 2}\n', "the key 'reward' twice"),
        (b"BZh91AY&SY", "compressed"),
    ],
)
def test_ambiguous_and_broken_files_are_refused(path, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(path, content)


def test_a_guessed_code_page_is_said_aloud(path):
    path.write_bytes(CLEAN.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252: line 2 has 'Café"):
        read_arms(path)


def test_sources_that_are_no_table(path):
    with pytest.raises(FileNotFoundError):
        read_table(path)
    with pytest.raises(TypeError, match="not list"):
        read_table([1, 2])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_and_parquet(path, library):
    pytest.importorskip("pyarrow")
    frame = pytest.importorskip(library).DataFrame(RECORDS)
    assert read(frame) == EXPECTED
    (frame.to_parquet if library == "pandas" else frame.write_parquet)(path)
    assert read(path) == EXPECTED
    with pytest.raises(ValueError, match="not a readable Parquet file"):
        read(path, path.read_bytes()[:-20])


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_with_gaps_and_other_types(library):
    build = pytest.importorskip(library).DataFrame
    assert read(build({"A": [1, None, 3], "B": [True, False, None]})) == {"A": [1, 3], "B": [0, 1]}
    assert read(build({"arm": [2**60 + 1, 2], "reward": [Decimal("1.234"), None]})) == {
        str(2**60 + 1): [1.234],
        "2": [],
    }


def test_pandas_index_and_extension_types():
    pd = pytest.importorskip("pandas")
    assert read(pd.DataFrame(RECORDS).astype({"arm": "category"}).set_index("arm")) == EXPECTED
    dated = pd.DataFrame({"A": pd.array([1, None], "Int64"), "B": [2.5, 3]}, pd.date_range("2024-01-01", periods=2))
    assert read(dated) == {"A": [1], "B": [2.5, 3]}


def test_workbook(path):
    rows = [["Results"], [], ["arm", "reward"], *zip(*RECORDS.values(), strict=True)]
    save_workbook(path, About=[["Exported today"]], Data=rows, More=[["A", "B"], [1.234, "2,5"], ["#DIV/0!", 3]])
    assert read(path) == EXPECTED
    assert "Ignored 2 other sheets" in read_table(path).warnings[0]
    assert read(path, sheet="more") == read(path, sheet=3) == {"A": [1.234], "B": [2.5, 3]}
    assert "1 cell with an error" in read_table(path, sheet=3).warnings[0]
    with pytest.raises(ValueError, match="no sheet 'Other'"):
        read(path, sheet="Other")
    with pytest.raises(ValueError, match="not a readable xlsx"):
        read(path, path.read_bytes()[:200])


def test_a_missing_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ValueError, match=re.escape("the extra `data`")):
        read(path, b"PK\x03\x04")


def test_a_stray_cell_does_not_expand_a_workbook(path):
    book = save_workbook(path, Data=[["A", "B"], [1, 2]])
    book["Data"]["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="1,048,576 rows by 16,384 columns"):
        read(path)


def test_parquet_is_measured_before_it_expands(path, monkeypatch):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    pq.write_table(pa.table({"arm": ["x" * 1000] * 1000, "reward": [1] * 1000}), path)
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(ValueError, match="the unpacked file is over the limit"):
        read(path)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS", "MAX_ARMS"])
def test_limits(path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(ValueError, match="limit"):
        read(path, CLEAN)


NAMES = st.text('abNA07e,;"\t|é ', min_size=1, max_size=6).filter(lambda name: name == name.strip())


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    rows=st.lists(st.tuples(NAMES, st.floats(-1e9, 1e9)), min_size=1, max_size=8),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), (",", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_is_written_is_read_back(tmp_path_factory, rows, dialect, encoding):
    path, (delimiter, mark) = tmp_path_factory.getbasetemp() / "written.csv", dialect
    with path.open("w", encoding=encoding, newline="") as file:
        cells = [(name, f"{value:.17e}".replace(".", mark)) for name, value in rows]
        csv.writer(file, delimiter=delimiter).writerows([("arm", "reward"), *cells])
    assert read(path) == {name: sorted({value for own, value in rows if own == name}) for name, _ in rows}


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(st.lists(st.sampled_from([*',,,;\t"\n\n\n .%-\0', "arm", "clicks", "n", "Total", "A", "1", "2,000", "1e999"])))
def test_any_text_gives_arms_or_one_line(tmp_path_factory, pieces):
    try:
        assert read(tmp_path_factory.getbasetemp() / "any.csv", "".join(pieces))
    except ValueError as error:
        assert str(error).isprintable()
        assert "; " in str(error), "the message must end with a fix"
