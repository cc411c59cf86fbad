"""Small PDFs, written by hand."""

import zlib

PICTURE = b"q 100 0 0 100 0 0 cm BI /W 1 /H 1 /BPC 8 /CS /G ID \x80 EI Q"
"""A page's content, as a scan has it."""


def lines(*texts):
    """A page's content, in Windows-1252."""
    shown = b" T* ".join(b"<%s> Tj" % text.encode("cp1252").hex().encode() for text in texts)
    return b"BT /F 12 Tf 14 TL 72 720 Td %s ET" % shown


def pdf(*pages, title="", needs_password=False, is_packed=False):
    """With `is_packed`, each page's content is already deflated."""
    kids = b" ".join(b"%d 0 R" % (5 + 2 * number) for number in range(len(pages)))
    objects = [
        b"<< /Type /Catalog /Pages 2 0 R >>",
        b"<< /Type /Pages /Kids [%s] /Count %d >>" % (kids, len(pages)),
        b"<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica /Encoding /WinAnsiEncoding >>",
        b"<< /Title <%s> >>" % f"\ufeff{title}".encode("utf-16-be").hex().encode(),
    ]
    for content in pages:
        packed = content if is_packed else zlib.compress(content)
        page = b"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 612 792] /Resources << /Font << /F 3 0 R >> >>"
        objects.append(b"%s /Contents %d 0 R >>" % (page, len(objects) + 2))
        objects.append(b"<< /Filter /FlateDecode /Length %d >>\nstream\n%s\nendstream" % (len(packed), packed))
    data = b"%PDF-1.4\n"
    table = b"xref\n0 %d\n0000000000 65535 f \n" % (len(objects) + 1)
    for number, body in enumerate(objects, 1):
        table += b"%010d 00000 n \n" % len(data)
        data += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    key = b"11" * 32
    lock = b"/ID [<01> <01>] /Encrypt << /Filter /Standard /V 1 /R 2 /P -4 /O <%s> /U <%s> >>" % (key, key)
    trailer = b"<< /Size %d /Root 1 0 R /Info 4 0 R %s >>" % (len(objects) + 1, lock if needs_password else b"")
    return b"%s%strailer\n%s\nstartxref\n%d\n%%%%EOF\n" % (data, table, trailer, len(data))
