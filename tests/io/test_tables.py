"""Files as people save them give the same table as a clean one."""

import gzip
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest

from condgrad._support import notices
from condgrad.io._features import Survey, encode, feature_columns, learn_columns
from condgrad.io._ratings import rating_columns
from condgrad.io._table_files import table_in
from condgrad.io._text import Dialect

CLEAN = "price,rate,city\n1234.5,0.05,Zürich\n-7,0.125,São Paulo\n1000000,1,Zürich\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(buffer):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("Data")
    for row in (["Sales in 2024"], [], list(FRAME), *FRAME.to_numpy().tolist(), ["Total", 3]):
        sheet.append(row)
    book.save(buffer)


FORMS = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "excel": ("sep=,\n" + CLEAN).replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("ã".encode(), "ã".encode("cp1252")),
    "units": CLEAN.replace("city\n", "city\n$,,\n").encode(),
    "colons": CLEAN.replace(",", "::").encode(),
    "german": "price;rate;city\n1.234,5;5 %;Zürich\n"
    "-7;12,5%;São Paulo\n1.000.000;1;Zürich\n".encode(),
    "american": 'price,rate,city\n"$1,234.50",5%,Zürich\n'
    '(7),.125, "São Paulo"\n"1,000,000",100%,Zürich'.encode(),
    "untidy": "Report,,\n\n PRICE , Rate,City,\n\n1234.5,0.05, Zürich ,\n"
    ",,,\n-7,0.125,São Paulo,\n1e6,1,Zürich,\n  \n".encode(),
    "row numbers": FRAME.to_csv().encode(),
    "aligned": "price  rate city\n 1234.5   0.05 Zürich\n"
    '-7 0.125 "São Paulo"\n1000000 1 Zürich\n'.encode(),
    "parquet": saved(FRAME.set_axis([5, 2, 9]).to_parquet),
    "xlsx": saved(workbook),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return table_in(tmp_path / "table", Dialect(**options))

    return read


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form, read):
    table = read(FORMS[form])
    assert [name.lower() for name in table.names] == list(FRAME)
    for name in ("price", "rate"):
        np.testing.assert_allclose(table.numbers(table.match(name)), FRAME[name])
    assert list(table.labels(table.match("city"))) == list(FRAME["city"])


@pytest.mark.parametrize(
    "content",
    [
        "1,2.5,a\n3,4,b\n",
        "1\t2.5\n3\t4\n",
        "1;2,5\n3;4\n",
        saved(lambda file: np.save(file, [[1, 2.5], [3, 4]])),
    ],
)
def test_without_a_header_columns_are_numbered(content, read):
    np.testing.assert_array_equal(read(content).numbers("2"), [2.5, 4])


def test_what_is_ambiguous_names_the_flag(read):
    with pytest.raises(ValueError, match=r"line 2: '1.234' may be 1.234 or 1234; give --decimal"):
        read("a;b\n1.234;1\n5.678;2\n").numbers("a")
    assert read("a;b\n1.234;1\n5.678;2\n", decimal=",").numbers("a")[0] == 1234
    assert read("a;b\n1.234;1.5\n5.678;2\n").numbers("a")[0] == 1.234
    assert read("2020,2021\n1,2\n", header=True).names == ["2020", "2021"]


def test_labels_and_ids(read):
    table = read("word,code\nYes,aB\nyes ,Ab\nyes,007\nno,7\n")
    with pytest.warns(UserWarning, match="'Yes' take a commoner spelling"):
        assert list(table.labels("word")) == list(table.identifiers("word")) == ["yes"] * 3 + ["no"]
    with pytest.warns(UserWarning, match="count as different ids"):
        assert list(table.identifiers("code")) == ["aB", "Ab", "007", "7"]
    with pytest.warns(UserWarning, match="'BO' take a commoner spelling"):
        assert list(read("who,n\nbo,1\nBO,2\nbo,3\n").identifiers("who")) == ["bo"] * 3


@pytest.mark.parametrize("text", ["id;x\n1.000;0,5\n1;2\n", "id,x\n1.000E+03,0.5\n1,2\n"])
def test_ids_as_a_spreadsheet_respells_them(text, read):
    assert read(text).identifiers("id").tolist() == [1000, 1]


def zip_bomb(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(200 << 20))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: "a,b\n1,2\n\n3\n4,5\n6,7\n", r"line 4: has 1 field\(s\) in place of 2"),
        (lambda: "a,b\n1,2\n3,4\nx,5\n", "line 4: 'x' in column 'a' is not a finite number"),
        (lambda: "a,a\n1,2\n", "two columns called 'a'"),
        (lambda: "a,b\n", "no rows"),
        (lambda: FORMS["parquet"][:-20], "is damaged"),
        (lambda: saved(lambda file: np.save(file, np.array([{}]))), "is damaged, or not a table"),
        (lambda: saved(zip_bomb), "expands to over"),
    ],
)
def test_faults_are_named(content, cause, read):
    with pytest.raises(ValueError, match=cause):
        read(content()).numbers("a")


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["csv", "semicolons", "tsv", "xlsx", "parquet", "npy"])
def test_written_tables_are_read_back(form, seed, read):
    rng = np.random.default_rng(seed)
    numbers = rng.standard_normal((rng.integers(2, 30), 3)) * 10.0 ** rng.integers(-9, 9, 3)
    words = rng.choice(["a b", 'say "x"', "é;ü", "x,y", "two\nlines"], len(numbers))
    frame = pd.DataFrame(numbers, columns=["1st", "b, c", "d"]).assign(word=words)
    writers = {
        "csv": lambda file: frame.to_csv(file, index=False),
        "semicolons": lambda file: frame.to_csv(file, index=False, sep=";", decimal=","),
        "tsv": lambda file: frame.to_csv(file, index=False, sep="\t"),
        "xlsx": lambda file: frame.to_excel(file, index=False),
        "parquet": frame.to_parquet,
        "npy": lambda file: np.save(file, frame.to_records(False, {"word": "U20"})),
    }
    table = read(saved(writers[form]))
    np.testing.assert_allclose(
        [table.numbers(name) for name in frame.columns[:3]], numbers.T, rtol=1e-15
    )
    assert list(table.labels("word")) == list(words)


@pytest.fixture
def notes():
    said = []
    with notices.listening(said.append):
        yield said


def sheet(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return saved(book.save)


@pytest.mark.parametrize("decimal", [None, ","])
def test_stored_numbers_are_not_read_as_text(decimal, read):
    rows = [[1.125, 1], ["1,5", 2], [2.375, "#DIV/0!"], ["#N/A", 4], [3.625, 5]]
    table = read(sheet(["a", "b"], *rows), decimal=decimal)
    np.testing.assert_array_equal(table.numbers("a"), [1.125, 1.5, 2.375, np.nan, 3.625])
    np.testing.assert_array_equal(table.numbers("b"), [1, 2, np.nan, 4, 5])


def test_a_formula_without_a_value_is_reported(read, notes):
    assert read(sheet(["a", "b"], [1, "=A2"], [2, 3])).is_missing("b").tolist() == [True, False]
    assert "formulas without a value" in notes[0]


def test_one_stray_cell_does_not_scale_a_column(read):
    for delimiter, usual, stray in (",", "1.125", '"1,5"'), (";", "1,125", "1.5"):
        rows = [f"a{delimiter}b", *[f"{usual}{delimiter}1"] * 30, f"{stray}{delimiter}2"]
        with pytest.raises(ValueError, match=r"also has '1.5'; give --decimal"):
            read("\n".join(rows)).numbers("a")
    assert read("a\tb\n1.234\t0,5\n5.678\t1,25\n").numbers("a")[0] == 1234


def test_parquet_columns_keep_their_values(read):
    ids = [2**62 + 1, 2**62 + 2, None]
    columns = {
        "id": pyarrow.array(ids),
        "coded": pyarrow.array(ids).dictionary_encode(),
        "wide": pyarrow.array(ids, pyarrow.decimal128(38, 0)),
        "bytes": pyarrow.array([b"\xff", b"\xfe", None]),
        "money": pyarrow.array([Decimal("1.125"), Decimal("2.250"), None]),
        "flag": pyarrow.array([True, False, None]),
    }
    content = saved(lambda file: pyarrow.parquet.write_table(pyarrow.table(columns), file))
    table = read(content, decimal=",")
    np.testing.assert_array_equal(table.numbers("money"), [1.125, 2.25, np.nan])
    np.testing.assert_array_equal(table.numbers("flag"), [1, 0, np.nan])
    with pytest.warns(UserWarning, match="left out 1 row"):
        table = table.keeping(~table.is_missing("id"), "lack an id")
    assert len(set(table.identifiers("bytes"))) == 2
    for name in ("id", "coded", "wide"):
        assert table.identifiers(name).tolist() == table.labels(name).tolist() == ids[:2]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 3, 5], name="specimen"),
        pd.RangeIndex(4, 7, name="specimen"),
        pd.Index([0.5, 1.5, 2.5]),
        pd.Index([0, 1, 0]),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["site", "visit"]),
    ],
)
def test_an_index_is_no_feature(index, read, notes):
    frame = FRAME.set_axis(index)
    table = read(saved(frame.to_parquet))
    assert feature_columns(table, []) == list(FRAME)
    assert {*filter(None, index.names)} <= {*table.names}
    if index.names == [None]:
        for save in (frame.to_csv, frame.to_excel):
            assert feature_columns(read(saved(save)), []) == list(FRAME)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,b\n1,2\n3,4\n5,6\n\nSource: a survey, 2024, page 3\n", "first table only"),
        ("a,b\n1,2\n3,4\n5,6\n\nc,d\n7,8\n", "first table only"),
        ("a,b\n1,2\n3,4\n5,6\n\nLast year,\na,b\n7,8\n", "first table only"),
        ("a,b\n1,2\na,b\n3,4\n\na,b\n5,6\n", "2 repeat(s) of the header"),
        ("a,b\nm,kg\n1,2\n3,4\n5,6\n", "header has 2 rows"),
        ("a,b\n1,2\n# checked\n3,4\n5,6\n", "1 comment line"),
    ],
)
def test_what_is_not_data_is_left_out_aloud(text, said, read, notes):
    np.testing.assert_array_equal(read(text).numbers("b"), [2, 4, 6])
    assert said in notes[0]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("rating_id user_id movie_id rating", "user_id movie_id rating"),
        ("user_age movie_year ratingDate userId movieId Rating", "userId movieId Rating"),
        ("user_rating item_price item user", "user item user_rating"),
        ("movie_title movie_id score rating user", "user movie_id rating"),
        ("rating_count Book-Rating ISBN User-ID", "User-ID ISBN Book-Rating"),
        ("id who what stars", "who what stars"),
        ("a b c timestamp", "a b c"),
    ],
)
def test_columns_are_chosen_by_the_best_match(names, expected, read, notes):
    table = read(names.replace(" ", ",") + "\n" + ",".join("7" for _ in names.split()))
    assert rating_columns(table, None) == expected.split()


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "цена"), ("shift_jis", "価格")])
def test_other_encodings_name_the_flag(encoding, name, read, notes):
    content = f"{name},b\n1,2\n".encode(encoding)
    with pytest.raises(ValueError, match="--encoding"):
        read(content).find(name, "--target")
    assert "--encoding" in notes[0]
    assert read(content, encoding=encoding).names == [name, "b"]
    with pytest.raises(ValueError, match="--encoding"):
        read(b"\x81\x8d,b\n1,2\n")


def test_the_width_and_composition_of_letters_do_not_count(read, notes):
    same = [
        ("AB1", "\uff21\uff22\uff11"),
        ("\u30ac", "\uff76\uff9e"),
        ("\u30ae", "\u30ad\u3099"),
        ("\ud55c", "\u1112\u1161\u11ab"),
    ]
    cells = [*(text for pair in same for text in pair), "m2", "m\u00b2"]
    table = read("\n".join(["kind,n", *(f"{text},\uff11" for text in cells)]))
    (column,) = learn_columns("table", {"kind": Survey.of(table, "kind")})
    assert (
        len(column.levels) == len({*table.labels("kind")}) == len({*table.identifiers("kind")}) == 6
    )
    assert encode(table, [column]).sum() == table.numbers("n").sum() == len(cells)
