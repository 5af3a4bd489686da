"""A headless browser, and results to report on."""

import csv
import shutil

import pytest

import replicatebe as rbe
from replicatebe.validation import harness, installation

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
READ_TABLES = """tables => tables.map(table => ({
    caption: table.caption.textContent,
    rows: [...table.tBodies[0].rows].map(row => [...row.cells].map(cell => cell.textContent)),
}))"""
READ_PLOT = """image => {
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), c => c.charCodeAt(0));
    const svg = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
    return [...svg.querySelectorAll("text")].map(text => text.textContent);
}"""


class Shown:
    """A report, as the browser holds it."""

    def __init__(self, page, path):
        self.page, self.path, self.requests = page, path, []
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(path.as_uri())

    def text(self, selector="body"):
        return self.page.locator(selector).inner_text()

    def tables(self, name):
        return self.page.locator(f'table[data-name="{name}"]').evaluate_all(READ_TABLES)

    def rows(self, name, which=0):
        return self.tables(name)[which]["rows"]

    def by_label(self, name, which=0):
        return {row[0]: row[1:] for row in self.rows(name, which)}

    def plot_texts(self, name):
        figures = self.page.locator("figure").all()
        (figure,) = [f for f in figures if f.get_attribute("data-name") == name]
        return figure.locator("img").evaluate(READ_PLOT)

    def too_wide_for_a4(self):
        self.page.emulate_media(media="print")
        self.page.set_viewport_size({"width": 665, "height": 900})  # 176 mm between the margins
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


@pytest.fixture(scope="package")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if not executable:
        pytest.skip("needs Chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    with playwright.sync_playwright() as driver:
        started = driver.chromium.launch(executable_path=executable, args=QUIET)
        yield started
        started.close()


@pytest.fixture
def shown(browser, tmp_path):
    """Write a result's report and open it."""
    # The page's own policy is switched off, so that it cannot hide a request or a script.
    context = browser.new_context(offline=True, bypass_csp=True)

    def show(result):
        path = tmp_path / "report.html"
        rbe.write_report(result, path)
        return Shown(context.new_page(), path)

    yield show
    context.close()


@pytest.fixture
def data():
    return rbe.datasets.load("full-replicate")


@pytest.fixture(scope="package")
def assessment():
    return rbe.assess(rbe.datasets.load("full-replicate"), {"AUC": "fda", "Cmax": "fda-hvd"})


@pytest.fixture
def validated(tmp_path, monkeypatch):
    """Validate on four cases: two bundled, one on a published file, and a known difference."""
    folder, theirs = tmp_path / "validation", tmp_path / "published"
    for made in folder / "few/data", theirs:
        made.mkdir(parents=True)
    study = rbe.datasets.load("crossover")
    for path in folder / "few/data/ours.csv", theirs / "theirs.csv":
        study.to_csv(path, index=False)
    fit = rbe.fit(study, "AUC")

    def write(name, *rows):
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def run(*, error=0.0, method="fit(data, 'AUC')", **scope):
        common = {"dataset": "ours", "method": method, "quantity": "result.ratio"}
        common |= {"expected": round(fit.ratio, 6), "tolerance": 1e-6}
        common |= {"reason": "six decimals", "source": "<b>A paper</b>"}
        case = common | {"requirement": "anova", "evidence": "published"}
        df = {"quantity": "result.df", "expected": fit.df + error, "evidence": "closed-form"}
        df |= {"tolerance": 0, "reason": "a count", "source": "n - 2"}
        write("few/cases.csv", case, case | df, case | {"dataset": "theirs"})
        write("few/differences.csv", common | {"published": "0.5", "reason": "a misprint"})
        names = ("installation", "anova")
        write("few/requirements.csv", *({"requirement": n, "text": f"About {n}."} for n in names))
        write("topics.csv", {"topic": "few", "title": "A few cases", "part": "core"})
        entry = {"case": "theirs", "file": "theirs.csv", "collection": "A collection"}
        entry |= {"sha256": harness.sha256(theirs / "theirs.csv")}
        write("manifest.csv", entry | {"repository": "some/where", "commit": "0" * 40})
        return rbe.validate(**(scope or {"data": theirs}))

    check = installation.InstallationCheck(
        "version of numpy", "2.0.0", lambda: "2.0.0", "the pins", "Install."
    )
    monkeypatch.setattr(harness, "shipped", lambda _: folder)
    monkeypatch.setattr(installation, "checks", lambda: [check])
    return run
