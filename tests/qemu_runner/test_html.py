"""The HTML report, in a real browser."""

import os
import shutil
from collections import Counter

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from cross.errors import ToolMissing
from qemu_runner.campaign.results import Results
from qemu_runner.campaign.rounds import Campaign
from qemu_runner.findings.finding import Cause, Finding, Graph
from qemu_runner.reports.html import html_text
from qemu_runner.reports.report import make_report
from qemu_runner.settings import Settings
from qemu_runner.suites.base import Listed, Suspect, Tally

HOSTILE = "</pre><script>document.title = 'run'</script><img src=x>"
OFFLINE = ("background-networking", "component-update", "sync", "quic", "gpu")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        raise ToolMissing("no Chromium. Run `atomcheck setup --with browser`.")
    results = Results(Settings())
    results.part("arm", "instructions").variants = [
        Listed("ldrex", "ldrex", 4, "relaxed"),
        Listed("ldrexb", "ldrex", 1, "relaxed"),
        Listed("lda", "lda", 4, "acquire", skipped="too old an emulator"),
    ]
    graph = Graph((("W x=1", "W y=1"), ("R y=1", "R x=0")), (("rf", (0, 1), (1, 0)), ("po", (0, 0), (0, 1))))
    cause = Cause("arm", "instructions", "ldrexb", "ldrex", "went wrong")
    finding = Finding(cause, ("ldrexb",), HOSTILE, f"observed 12 34\n            ^^\n{HOSTILE}", HOSTILE, graph=graph)
    results.add("arm", "instructions", Tally(checked=Counter(ldrex=1), suspects=[Suspect(finding)]))
    folder = tmp_path_factory.mktemp("page")
    (folder / "report.html").write_text(html_text(make_report(Campaign([results]))), encoding="utf-8")

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={folder}/profile",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    for flag in (*flags, *(f"--disable-{each}" for each in OFFLINE), *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        session.get((folder / "report.html").as_uri())
        yield session


pytestmark = pytest.mark.xdist_group("browser")


def texts(page, selector):
    return [each.text for each in page.find_elements(By.CSS_SELECTOR, selector)]


def test_it_shows_the_verdict_the_difference_and_the_graph(page):
    assert texts(page, "h1") == ["1 finding"]
    assert texts(page, "mark") == ["34"]
    assert texts(page, "svg .relation") == ["rf", "po"]
    assert all(box.size["width"] > 0 for box in page.find_elements(By.CSS_SELECTOR, "svg rect"))


def test_the_matrix_and_the_reasons_for_skipping(page):
    assert texts(page, ".matrix tbody tr") == ["ldrex ✗ ✓", "lda –"]  # noqa: RUF001
    assert "arm: lda" not in page.find_element(By.TAG_NAME, "body").text
    page.find_element(By.XPATH, "//summary[contains(., 'too old an emulator')]").click()
    assert "arm: lda" in page.find_element(By.TAG_NAME, "body").text


def test_it_is_self_contained_and_text_stays_text(page):
    assert page.title == "atomcheck: 1 finding"
    assert not page.find_elements(By.CSS_SELECTOR, "script, img, link, [src]")
    assert HOSTILE in texts(page, "pre")[0]
