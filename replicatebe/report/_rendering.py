"""A `Document` as Word, as HTML, or as both for little more than the work of one."""

import contextlib
import ctypes
import gc
import os
import platform
from collections.abc import Collection
from pathlib import Path

from replicatebe._document import Document, Picture, as_filed
from replicatebe._errors import InputError
from replicatebe._html import html
from replicatebe._progress import progress_bar

MANY_FIGURES = 12  # more take the time for a progress bar, and memory that is worth freeing


def rendered(
    page: Document, endings: Collection[str], template: str | os.PathLike[str] | None = None
) -> dict[str, bytes]:
    """Give the file for each ending, such as ".docx" and ".html". A template is for Word alone."""
    page = as_filed(page)
    forms = {ending: "png" if ending == ".docx" else "svg" for ending in endings}
    if ".docx" in forms:
        from replicatebe.report._word import word
        from replicatebe.report._word_template import stationery

        paper = stationery(page, template)
    images, files = _images(page, set(forms.values())), {}
    for ending, form in forms.items():
        if ending == ".docx":
            files[ending] = word(page, images[form], paper)
            del paper  # which now holds the whole document
        else:
            files[ending] = html(page, images[form])
        if len(images.pop(form)) > MANY_FIGURES:
            _release_memory()
    return files


def check_template(template: object, target: Path) -> None:
    """Refuse a template that cannot serve the report of that name."""
    if template is None:
        return
    if not isinstance(template, str | os.PathLike):
        raise InputError(f"template is {template!r}; name a Word document, such as 'house.docx'.")
    if target.suffix.lower() != ".docx":
        raise InputError(
            f"A template is for a report in Word, which {target} is not. End the report's name "
            "in .docx, or leave out the template."
        )
    with contextlib.suppress(OSError):  # one of the two does not exist
        if target.samefile(template):
            raise InputError(f"{target} is the template; choose another name for the report.")
    from replicatebe.report._word_template import stationery

    stationery(Document(title="", sections=()), template)


def _images(page: Document, forms: set[str]) -> dict[str, list[bytes]]:
    """Give the pictures in each form, in the order of the page."""
    blocks = [*page.opening, *(block for section in page.sections for block in section.blocks)]
    drawings = [block.figure for block in blocks if isinstance(block, Picture)]
    images: dict[str, list[bytes]] = {form: [] for form in forms}
    if not drawings:
        return images
    from replicatebe.report._images import image_files

    with progress_bar("Drawing figures", len(drawings), len(drawings) > MANY_FIGURES) as advance:
        for number, files in enumerate(image_files(drawings, forms), 1):
            for form, content in files.items():
                images[form].append(content)
            advance(1)
            if number % MANY_FIGURES == 0:
                _release_memory()
    if len(drawings) > MANY_FIGURES:
        _release_memory()
    return images


def _release_memory() -> None:
    """Free finished figures and documents, which are full of cycles, and which glibc would keep."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
