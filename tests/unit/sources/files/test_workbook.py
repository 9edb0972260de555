import datetime
import io
import zipfile

import openpyxl

from cdbp_nova.model import Request
from tests.unit.sources.files.saving import utc

START = datetime.datetime.fromisoformat("2027-03-04 09:00")
BOOKINGS = [["id", "start", "end", "vcpus"], ["a", 0, 1, 2]]
SERVERS = [["name", "vcpus", "count"], ["big", 8, None]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def edited(content, old, new):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as target:
        parts = {name: source.read(name) for name in source.namelist()}
        assert any(old in part for part in parts.values())
        for name, part in parts.items():
            target.writestr(name, part.replace(old, new))
    return result.getvalue()


def test_cells_keep_their_kinds_below_a_title(folder):
    rows = [
        ["Bookings"],
        [],
        [None, "Name", "Start", "Duration", "Cores", "RAM (GB)", "Project"],
        [None, 17, START, datetime.timedelta(hours=30), 2, 1.875],
        [],
        [None, "b", "2027-03-04 09:00", datetime.time(1, 30), "4", "16 GB", "p"],
    ]
    start = utc("2027-03-04T09:00")
    leases = folder.leases(workbook(notes=[["hello"]], plan=rows), name="b.xlsx")
    assert leases.requests == (
        Request("17", {"VCPU": 2, "MEMORY_MB": 1920}, start, start + 30 * 3600),
        Request("b", {"VCPU": 4, "MEMORY_MB": 16384}, start, start + 5400, project_id="p"),
    )
    assert not leases.warnings


def test_one_workbook_may_hold_the_requests_and_the_hosts(folder):
    content = workbook(servers=SERVERS, bookings=BOOKINGS)
    assert folder.request(content).id == "a"
    assert folder.inventory(content).pool.stock[0].count is None


def test_two_fitting_sheets_name_the_option(folder):
    content = workbook(old=BOOKINGS, new=[BOOKINGS[0], ["b", 0, 1, 2]])
    assert "'old', 'new' all hold a table; choose one with --sheet" in folder.refusal(content)
    assert folder.request(content, sheet="new").id == "b"
    assert "no sheet is named 'x'" in folder.refusal(content, sheet="x")


def test_a_formula_counts_by_its_saved_value_and_is_refused_without_one(folder):
    content = workbook(plan=[["id", "vcpus", "amount"], ["a", 1, 2], ["b", 1, "=2+3"]])
    assert "line 3: amount '(a formula with no saved value" in folder.refusal(content)
    saved = edited(content, b"</f>", b"</f><v>5</v>")
    assert [request.amount for request in folder.leases(saved).requests] == [2, 5]


def test_rows_beyond_a_wrongly_stated_size_are_not_lost(folder):
    content = edited(workbook(plan=[*BOOKINGS, ["b", 0, 1, 2]]), b"A1:D3", b"A1:B2")
    assert len(folder.leases(content).requests) == 2


def test_an_empty_time_is_pointed_out_since_it_may_be_a_merged_cell(folder):
    leases = folder.leases(workbook(plan=[*BOOKINGS, ["b", 0, None, 2]]))
    assert leases.warnings[-1].endswith("empty cells under end mean never")


def test_another_kind_of_zip_file_is_named_as_one(folder):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("requests.csv", "id,vcpus\na,1\n")
    assert folder.refusal(content.getvalue()).startswith("a zip archive, but no .xlsx workbook")


def test_a_damaged_workbook_is_refused(folder):
    assert "not a readable .xlsx" in folder.refusal(workbook(plan=BOOKINGS)[:-40])
    assert "not a readable .xlsx" in folder.refusal(edited(workbook(p=BOOKINGS), b"</row>", b"<"))
