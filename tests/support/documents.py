"""Small files, made with the libraries that people's programs use."""

import io
import zipfile

from PIL import Image

_WORD = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


def saved(save, *args, **options):
    save(out := io.BytesIO(), *args, **options)
    return out.getvalue()


def zipped(members, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def altered(data, old, new):
    """A zipped document, as another program would have written it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    return zipped({name: content.replace(old, new) for name, content in members.items()})


def picture(form="PNG", size=(60, 40), **options):
    """Its left half is red, and its right half blue."""
    image = Image.new("RGB", size, "blue")
    image.paste("red", (0, 0, size[0] // 2, size[1]))
    return saved(image.save, form, **options)


def workbook(formats=(), **sheets):
    """As a script saves it: its formulas have no results."""
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for cell, form in dict(formats).items():
        book.worksheets[0][cell].number_format = form
    return saved(book.save)


def paragraph(text):
    return f"<w:p><w:r><w:t>{text}</w:t></w:r></w:p>"


def word(body, header=""):
    return zipped(
        {
            "word/document.xml": f"<w:document {_WORD}><w:body>{body}</w:body></w:document>",
            "word/header1.xml": f"<w:hdr {_WORD}>{paragraph(header)}</w:hdr>",
        }
    )


def pdf(*pages, password=None, form=None):
    """A page is its text, or a picture's bytes for a scan."""
    from pypdf import PdfReader, PdfWriter
    from pypdf.generic import ArrayObject, DictionaryObject, NameObject, StreamObject, TextStringObject

    def names(**values):
        named = {f"/{key}": NameObject(v) if type(v) is str else v for key, v in values.items()}
        return DictionaryObject({NameObject(key): value for key, value in named.items()})

    writer = PdfWriter()
    for content in pages:
        if isinstance(content, bytes):
            writer.append(PdfReader(io.BytesIO(saved(Image.open(io.BytesIO(content)).save, "PDF"))))
            continue
        page, stream = writer.add_blank_page(600, 800), StreamObject()
        stream.set_data(f"BT /F 12 Tf 50 700 Td ({content}) Tj ET".encode())
        font = names(Type="/Font", Subtype="/Type1", BaseFont="/Helvetica")
        page[NameObject("/Resources")] = names(Font=names(F=font))
        page.replace_contents(stream)
    if form:
        fields = (names(FT="/Tx", T=TextStringObject(k), V=TextStringObject(v)) for k, v in form.items())
        writer.root_object[NameObject("/AcroForm")] = names(
            Fields=ArrayObject(map(writer._add_object, fields))
        )
    if password is not None:
        writer.encrypt(password, "owner")
    return saved(writer.write)
