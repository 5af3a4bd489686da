"""Make the manual's pictures from the tutorial's study: python docs/make_picture.py

Needs playwright, and Chromium on PATH.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import replicatebe as rbe

DOCS = Path(__file__).parent
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
WIDTH, MARGIN = 860, 20  # pixels
TWO_ROWS_OF_CURVES = 0.316  # of a figure's height
# Each picture's page, its element there, and the share of that to keep.
PICTURES = {
    "report.png": ("report.html", "header", 1),
    "curves.png": ("report.html", "figure[data-name='curves_1'] img", TWO_ROWS_OF_CURVES),
    "dossier.png": ("tables.html", "section:has(h2:text('Statistical summary'))", 0.66),
}


def write_pages(folder: Path) -> None:
    shutil.copytree(DOCS.parent / "datasets" / "delivered", folder, dirs_exist_ok=True)
    tutorial = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    (folder / "plan.toml").write_text("".join(re.findall(r"```toml\n(.*?)```", tutorial, re.S)))
    study = rbe.run(folder / "plan.toml")
    rbe.write_report(study, folder / "report.html")
    rbe.write_dossier(study, "fda", folder / "tables.html")


def main() -> None:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        sys.exit("Put Chromium on PATH.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        write_pages(Path(folder))
        browser = driver.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(viewport={"width": WIDTH, "height": 1000}, device_scale_factor=1.5)
        for name, (file, element, share) in PICTURES.items():
            page.goto(Path(folder, file).as_uri())
            box = page.locator(element).first.bounding_box()
            margin = MARGIN * (share == 1)
            height = share * box["height"] + 1.8 * margin
            clip = {"x": 0, "y": box["y"] - margin, "width": WIDTH, "height": height}
            page.screenshot(path=DOCS / name, clip=clip, full_page=True)
        browser.close()


if __name__ == "__main__":
    main()
