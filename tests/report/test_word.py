"""Reports in Word, read back with python-docx and compared with their HTML."""

import io
import zipfile

import docx
import pytest
from docx.table import Table
from PIL import Image

import replicatebe as rbe

HOSTILE = '</w:t><w:fldSimple w:instr="DDE x"/> & {1} 試験'


def written(result, folder):
    rbe.write_report(result, folder / "report.docx")
    return docx.Document(folder / "report.docx")


def styled(document, style):
    return [paragraph.text for paragraph in document.paragraphs if paragraph.style.name == style]


def cells(table):
    return [
        ["".join(p.text for p in cell.p_lst) for cell in row.tc_lst] for row in table._tbl.tr_lst
    ]


def test_word_holds_what_the_page_holds(shown, tmp_path):
    data = rbe.datasets.load("concentrations").query("subject <= 12")
    result = rbe.assess(rbe.nca(data), {"Cmax": "fda-hvd"})
    document, page = written(result, tmp_path), shown(result).page
    titles = page.locator("h2").all_inner_texts()
    assert [f"{n}. {t}" for n, t in enumerate(styled(document, "Heading 1"), 1)] == titles
    assert styled(document, "Caption") == page.locator("caption, figcaption").all_inner_texts()
    in_html = page.locator("table").evaluate_all(
        "all => all.map(t => [...t.rows].map(r => [...r.cells].map(c => c.textContent)))"
    )
    for table, expected in zip(document.tables, in_html, strict=True):
        ours = [[cell.replace("\N{MINUS SIGN}", "-") for cell in row] for row in cells(table)]
        assert ours == expected or expected[0][0] == "Input"  # the time of writing
    assert len(document.inline_shapes) == page.locator("img").count()
    assert "rbe.nca(data)" in styled(document, "Code")[0]


def test_a_writer_can_restyle_it(assessment, tmp_path):
    document = written(assessment["AUC"], tmp_path)
    body = document.element.body
    assert not body.xpath(".//w:rPr/*[not(self::w:rStyle)]")
    defined = {style.style_id for style in document.styles}
    assert (
        set(body.xpath(".//w:pStyle/@w:val | .//w:rStyle/@w:val | .//w:tblStyle/@w:val")) <= defined
    )
    summary = next(part for part in document.iter_inner_content() if isinstance(part, Table))
    assert summary._tbl.tr_lst[0].xpath("w:trPr/w:tblHeader")
    assert len(body.xpath(".//w:instrText[contains(., 'SEQ')]")) == len(styled(document, "Caption"))
    assert document.sections[0].footer._element.xpath(".//w:instrText/text()") == [
        " PAGE ",
        " NUMPAGES ",
    ]
    with zipfile.ZipFile(tmp_path / "report.docx") as parts:
        width = Image.open(io.BytesIO(parts.read("word/media/report-figure1.png"))).width
    assert width / document.inline_shapes[0].width.inches >= 300


def test_the_users_text_stays_text(tmp_path):
    data = rbe.datasets.load("crossover").rename(columns={"AUC": HOSTILE})
    fit = rbe.fit(data, HOSTILE, omit={"3": "a bell\a and " + HOSTILE})
    document = written(fit, tmp_path)
    assert cells(document.tables[0])[1][0] == HOSTILE
    assert any(f"a bell\\x07 and {HOSTILE}" in text for text in styled(document, "List Bullet"))
    assert not document.element.body.xpath(".//w:fldSimple | .//w:instrText[contains(., 'DDE')]")


@pytest.mark.parametrize(
    ("make", "title"),
    [
        (lambda: rbe.power(rbe.Scenario(design="TR|RT"), "ema"), "Planning report"),
        (
            lambda: rbe.nca(rbe.datasets.load("concentrations").head(60)),
            "Non-compartmental analysis",
        ),
    ],
)
def test_other_kinds_of_result(make, title, tmp_path):
    assert styled(written(make(), tmp_path), "Title") == [title]


def test_a_validation_lists_only_the_cases_that_did_not_pass(validated, tmp_path):
    document = written(validated(error=1), tmp_path)
    rows = [row for table in document.tables for row in cells(table)]
    assert [row[-1] for row in rows if len(row) == 9 and row[0].isdigit()] == ["FAILED"] * 2
    assert styled(document, "Heading 1")[:2] == ["Requirements", "Signatures"]
