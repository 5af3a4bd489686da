"""Reports in the user's own Word file."""

import io
import zipfile

import docx
import pytest
from docx.enum.section import WD_ORIENTATION
from docx.shared import Inches, Pt
from PIL import Image

import replicatebe as rbe
from replicatebe._document import Document, Section, Text
from replicatebe.report._rendering import rendered


def png(colour):
    buffer = io.BytesIO()
    Image.new("RGB", (40, 10), colour).save(buffer, "png")
    return buffer


@pytest.fixture(scope="module")
def fit():
    return rbe.fit(rbe.datasets.load("crossover"), "AUC", model="A")


@pytest.fixture
def house(tmp_path):
    """A German file with a cover, a body that inherits its header, and a turned appendix."""
    document = docx.Document()
    document.styles["Normal"].font.name = "Georgia"
    heading = document.styles["Heading 1"]
    heading.font.size, heading.style_id = Pt(17), "berschrift1"
    document.styles["List Bullet"].delete()
    header = document.sections[0].header.paragraphs[0]
    header.add_run("Example Generics").add_picture(png("red"))
    document.sections[0].footer.paragraphs[0].text = "Confidential"
    document.add_comment(document.add_paragraph("Secret text").runs, "Secret comment")
    document.add_picture(png("blue"))
    body = document.add_section()
    body.left_margin, body.right_margin = Inches(1.5), Inches(1)
    body.different_first_page_header_footer = True
    appendix = document.add_section()
    appendix.orientation, appendix.left_margin = WD_ORIENTATION.LANDSCAPE, Inches(0.5)
    for key, relation in list(document.part.rels.items()):
        if relation.reltype.endswith("/numbering"):  # Word writes none until a list is made
            del document.part.rels[key]
    document.save(tmp_path / "house.docx")
    return tmp_path / "house.docx"


def test_a_report_takes_the_look_and_not_the_text(fit, house, tmp_path):
    before = house.read_bytes()
    rbe.write_report(fit, tmp_path / "study.docx", template=house)
    assert house.read_bytes() == before
    report = docx.Document(tmp_path / "study.docx")
    (section,) = report.sections
    assert (section.page_width.inches, section.left_margin.inches) == (8.5, 1.5)
    assert section.header.paragraphs[0].text == "Example Generics"
    assert section.footer.paragraphs[0].text == "Confidential"
    assert report.styles["Normal"].font.name == "Georgia"
    assert report.styles["Table Text"].font.name is None
    first = next(p for p in report.paragraphs if p.style.style_id == "berschrift1")
    assert (first.text[:3], first.style.font.size.pt) == ("1. ", 17)
    caption = next(p for p in report.paragraphs if p.style.name == "Caption")
    assert (caption.style.font.bold, caption.runs[0].style.font.bold) == (True, None)
    used = report.element.xpath(".//w:pStyle/@w:val | .//w:rStyle/@w:val | .//w:tblStyle/@w:val")
    assert set(used) <= {style.style_id for style in report.styles}
    assert {round(shape.width.inches, 3) for shape in report.inline_shapes} == {6}
    assert {round(sum(c.width.inches for c in t.columns), 1) for t in report.tables} == {6}
    with zipfile.ZipFile(tmp_path / "study.docx") as archive:
        parts = [archive.read(name) for name in archive.namelist()]
    assert png("red").getvalue() in parts
    assert png("blue").getvalue() not in parts
    assert not any(b"Secret" in part for part in parts)


def test_only_the_first_page_is_a_title_page(house):
    sections = [Section("Wide", [Text("Words")], landscape=True), Section("Upright", [])]
    page = Document(title="Title", finding="Found", sections=sections)
    report = docx.Document(io.BytesIO(rendered(page, [".docx"], house)[".docx"]))
    assert [s.different_first_page_header_footer for s in report.sections] == [True, False, False]
    assert [s.page_width.inches for s in report.sections] == [8.5, 11, 8.5]


def test_a_report_can_be_the_template_of_another(fit, tmp_path):
    rbe.write_report(fit, tmp_path / "first.docx")
    rbe.write_report(fit, tmp_path / "second.docx", template=tmp_path / "first.docx")
    first, second = (zipfile.ZipFile(tmp_path / f"{name}.docx") for name in ("first", "second"))
    with first, second:
        assert first.read("word/styles.xml") == second.read("word/styles.xml")
        assert len(second.namelist()) == len(set(second.namelist())) <= len(first.namelist())


def rewritten(house, name, content):
    with zipfile.ZipFile(house) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(house, "w") as archive:
        for each, original in parts.items():
            archive.writestr(each, content(original) if each == name else original)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda house: house.unlink(), "Cannot read the template"),
        (lambda house: house.write_text("subject,AUC"), "not a Word document"),
        (lambda house: house.write_bytes(house.read_bytes()[:5000]), "is damaged"),
        (lambda house: rewritten(house, "word/styles.xml", lambda xml: xml[:500]), "is damaged"),
        (
            lambda house: rewritten(
                house, "[Content_Types].xml", lambda x: x.replace(b"document.main", b"sheet.main")
            ),
            "not a Word document",
        ),
        (
            lambda house: rewritten(
                house, "word/document.xml", lambda xml: xml.replace(b'"2160"', b'"9000"')
            ),
            "under two inches",
        ),
    ],
)
def test_a_bad_template_is_refused(fit, house, damage, message, tmp_path):
    damage(house)
    with pytest.raises(rbe.InputError, match=message):
        rbe.write_report(fit, tmp_path / "study.docx", template=house)
    assert not (tmp_path / "study.docx").exists()


def test_a_template_needs_another_word_file_to_write(fit, house, tmp_path):
    before = house.read_bytes()
    with pytest.raises(rbe.InputError, match="is the template"):
        rbe.write_report(fit, tmp_path / ".." / tmp_path.name / house.name, template=house)
    with pytest.raises(rbe.InputError, match="for a report in Word"):
        rbe.write_report(fit, tmp_path / "study.html", template=house)
    with pytest.raises(rbe.InputError, match="template is True"):
        rbe.write_report(fit, tmp_path / "study.docx", template=True)
    assert house.read_bytes() == before
