"""Small files written in memory, as other programs write them."""

import io
import zipfile

import openpyxl
import pyreadstat

import llt_core as llt


def read(text, **options):
    return llt.read_table(text.encode() if isinstance(text, str) else text, **options)


def column_read(cells, name="value", separator=";", **options):
    """The table of a file whose second column holds these cells."""
    rows = [f"{at}{separator}{cell}" for at, cell in enumerate(cells, start=1)]
    return read("\n".join([f"id{separator}{name}", *rows, ""]), **options)


def workbook(sheets, change=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def saved(table, kind, folder, **settings):
    """The bytes of `table` in a format named by its usual extension."""
    path = folder / f"table.{kind}"
    if kind in ("xlsx", "ods"):
        table.to_excel(path, index=False, engine={"xlsx": "openpyxl", "ods": "odf"}[kind])
    elif kind == "xls":
        _write_xls(table, path)
    elif kind == "parquet":
        table.to_parquet(path)
    else:
        writer = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}[kind]
        writer(table, path, **settings)
    return path.read_bytes()


def _write_xls(table, path):
    import xlwt

    book = xlwt.Workbook()
    sheet, as_date = book.add_sheet("visits"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for across, (name, column) in enumerate(table.items()):
        sheet.write(0, across, name)
        for down, cell in column.dropna().items():
            sheet.write(down + 1, across, cell, *([as_date] if column.dtype.kind == "M" else []))
    book.save(path)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def members_of(data):
    archive = zipfile.ZipFile(io.BytesIO(data))
    return {name: archive.read(name) for name in archive.namelist()}
