"""Word's XML for text and fields. All text is escaped here and nowhere else."""

import re
from html import escape

_FORBIDDEN = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_SIGN = re.compile(r"(?<![\w%)])-(?=\.?\d)")
_WITHIN_NUMBER = re.compile(r"(?:(?<=[\d%])|(?<=\de))-(?=\N{MINUS SIGN}?\d)")
_TEXT = '<w:t xml:space="preserve">'
FIELD_END = '<w:r><w:fldChar w:fldCharType="end"/></w:r>'


def clean(text: str) -> str:
    """Spell out the characters that XML cannot hold, as in \\x00."""
    return _FORBIDDEN.sub(lambda match: ascii(match[0])[1:-1], text)


def attribute(text: str) -> str:
    """Give text to stand between quotes."""
    return escape(clean(text))


def run(text: str, style: str = "", verbatim: bool = False, size: float = 0) -> str:
    """Give a run of text, with its line breaks. The style is an id, and a size is in points.

    Word ends a line after any hyphen. So, unless the text is verbatim, a number gets a true minus
    sign, and an interval or an exponent gets Word's non-breaking hyphen.
    """
    content = escape(clean(text), quote=False)
    if "-" in content and not verbatim:
        content = _SIGN.sub("\N{MINUS SIGN}", content)
        content = _WITHIN_NUMBER.sub(f"</w:t><w:noBreakHyphen/>{_TEXT}", content)
    content = content.replace("\n", f"</w:t><w:br/>{_TEXT}")
    properties = f'<w:rStyle w:val="{style}"/>' if style else ""
    properties += f'<w:sz w:val="{2 * size:.0f}"/>' if size else ""
    properties = properties and f"<w:rPr>{properties}</w:rPr>"
    return f"<w:r>{properties}{_TEXT}{content}</w:t></w:r>"


def paragraph(runs: str, style: str, keep_with_next: bool = False, more: str = "") -> str:
    """Give a paragraph in the style of that id, with any more properties."""
    keep = "<w:keepNext/>" * keep_with_next
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{keep}{more}</w:pPr>{runs}</w:p>'


def field(instruction: str, placeholder: str) -> str:
    """Give a field, such as a page number, with the value that it shows until it is updated."""
    return f"{field_start(instruction)}{run(placeholder)}{FIELD_END}"


def field_start(instruction: str) -> str:
    """Open a field. The instruction is never the user's text."""
    return (
        '<w:r><w:fldChar w:fldCharType="begin"/></w:r>'
        f'<w:r><w:instrText xml:space="preserve"> {instruction} </w:instrText></w:r>'
        '<w:r><w:fldChar w:fldCharType="separate"/></w:r>'
    )
