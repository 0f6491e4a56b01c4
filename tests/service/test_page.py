"""The page in a real Chromium: from a file to a job, and the list of jobs."""

import io
import re

import numpy as np
import pytest
import scipy.io
from playwright.sync_api import expect

from tests import operators
from tests.pages import MARKUP, choose, download, fact, job_of, mend, press
from tests.planted import GAPPY, TABLE, low_rank, observe
from tests.serving import ENDLESS, as_file

KEY = "page-key-0123456789abcdef"


def spreadsheet(values):
    lines = (f"{MARKUP}{index}," + ",".join(map(str, row)) for index, row in enumerate(values))
    return "\n".join([f"site,a,b,c,d,e,{MARKUP}", *lines]).encode()


@pytest.mark.parametrize(
    ("example", "shown"),
    [
        ("Sensor log", "a daily cycle"),
        ("Ratings", "download the whole grid"),
        ("Image inpainting", "This is a picture"),
        ("Compressed sensing", "2 main patterns"),
        ("Network", "A to B"),
        ("Scan", "This is a film"),
    ],
)
def test_examples(page, plain_server, example, shown):
    page.goto(plain_server.url)
    page.get_by_role("button", name=example).click()
    mend(page)
    page.reload()
    expect(page.get_by_text(shown).locator("visible=true").first).to_be_visible()
    expect(page.locator(".problem:visible")).to_have_count(0)


def test_a_spreadsheet_from_upload_to_download(page, plain_server):
    values = np.nan_to_num(GAPPY + 0.5, nan=-200)
    values[1, 1] = 900
    choose(page, plain_server, {f"{MARKUP}é.csv": spreadsheet(values)})
    press(page, "Treat -200 as a gap")
    expect(page.get_by_text("with 45 values")).to_be_visible()
    expect(page.get_by_role("button", name="c Numbers 1 gap")).to_be_visible()
    mend(page)
    expect(page.locator("h1")).to_have_text(f"{MARKUP}é.csv")
    expect(page.get_by_text("3 cells will change")).to_be_visible()
    page.get_by_label("Replace outliers").check()
    expect(page.get_by_text("4 cells will change")).to_be_visible()
    saved = download(page, "Download the mended file")
    assert saved.path().read_bytes() == spreadsheet(TABLE + 0.5)
    assert saved.suggested_filename.endswith("é-mended.csv") and saved.url.startswith(plain_server.url)
    page.get_by_label("Format").select_option("xlsx")
    assert download(page, "Download the mended file").path().read_bytes()[:2] == b"PK"
    job = job_of(page)
    press(page, "Delete")
    expect(page.locator("#file")).to_be_visible()
    assert plain_server.get(job).status_code == 404


def test_a_click_changes_a_role_sets_bounds_or_marks_a_gap(page, plain_server):
    choose(page, plain_server, {"sites.csv": spreadsheet(GAPPY + 0.5)})
    page.get_by_role("button", name="b Numbers").click()
    page.get_by_label("Role").select_option("id")
    expect(page.get_by_role("button", name="b Id")).to_be_visible()
    page.get_by_role("button", name="a Numbers").click()
    page.get_by_label("Highest fill").fill("7.5")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="a Numbers any to 7.5")).to_be_visible()
    for value in ("25.5", "35.5"):
        page.get_by_role("button", name=value, exact=True).first.click()
        press(page, f"Treat every “{value}” as a gap")
        expect(page.locator("td.gap", has_text=value)).to_be_visible()
    press(page, "Undo")
    expect(page.locator("td.gap", has_text="35.5")).to_have_count(0)
    mend(page)
    spec = plain_server.state(job_of(page))["spec"]
    assert spec["columns"] == {"a": {"bounds": [None, 7.5]}, "b": {"role": "id"}} and spec["input"] == {
        "missing": ["25.5"]
    }


def two_variables():
    scipy.io.savemat(content := io.BytesIO(), {"left": GAPPY, "right": TABLE})
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "shown", "remedy"),
    [
        (spreadsheet(TABLE).replace(b",12.0,", b",off line,").replace(b",35.0", b",<b>"), "<b>", "Treat them as gaps"),
        (two_variables(), "several variables", "left"),
        (b"user,item,rating\na,x,1\na,x,2\nb,y,3\nb,x,4\n", "more than once", "Use their mean"),
        (as_file(operators.scan()[1])[1], "complex values", "It is the k-space of 24 frames of 48 × 48"),
    ],
    ids=["words", "variables", "duplicates", "k-space"],
)
def test_a_refusal_shows_its_cells_and_applies_its_remedy(page, plain_server, content, shown, remedy):
    choose(page, plain_server, {"upload": content})
    alert = page.get_by_role("alert").filter(has_text=shown)
    expect(alert).to_be_visible()
    expect(alert).not_to_contain_text("input.")
    press(page, remedy)
    expect(page.get_by_text("Read with:")).to_be_visible()
    expect(alert).to_have_count(0)


def test_any_other_refusal_names_the_forms_own_fields(page, plain_server):
    choose(page, plain_server, {"stray.csv": "größe,höhe,tür\n1,2,3\n4,5,6\n".encode() + b"7,8,\xff\n"})
    expect(page.get_by_role("alert").filter(has_text="“Text encoding”")).to_be_visible()
    expect(page.get_by_label("Text encoding")).to_be_visible()


def test_names_search_and_comparison(page, plain_server):
    observed = observe(low_rank((60, 12), 3), noise=0.05)[0]
    job = plain_server.solve(observations=observed)
    page.goto(f"{plain_server.url}/#/jobs/{job['id']}")
    press(page, "Rename")
    page.get_by_label("Name", exact=True).fill("Über 100% Nord")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Über 100% Nord")
    page.get_by_text("Rerun with other options").click()
    page.get_by_label("Method").select_option("hq-pf")
    page.get_by_label("Rank", exact=True).fill("19")
    press(page, "Rerun")
    expect(page.get_by_role("alert").filter(has_text="at most 12")).to_be_visible()
    page.get_by_label("Rank", exact=True).fill("1")
    page.get_by_label("Eta").fill("3")
    press(page, "Rerun")
    expect(fact(page, "Rank")).to_have_text("1")
    assert plain_server.state(job_of(page))["spec"]["options"] == {"eta": 3}
    page.get_by_label("Search the jobs").fill("nord über")
    expect(page.locator("#jobs a")).to_have_count(2)
    page.get_by_role("link", name="Compare with Über").click()
    expect(page.get_by_role("row", name="Settings")).to_contain_text("method hq-pf, rank 1")
    better = page.get_by_role("region", name="Each series' error in both runs").locator("td:last-child")
    expect(better.first).to_be_visible()
    assert better.all_inner_texts().count("B") > 8
    expect(page.get_by_role("img", name="the fills of both runs")).to_be_visible()


def test_live_progress_and_cancel(page, plain_server):
    job = plain_server.submit(ENDLESS, observations=observe(low_rank((80, 60), 3), noise=0.1)[0])
    page.goto(f"{plain_server.url}/#/jobs/{job['id']}")
    expect(page.get_by_role("status")).to_contain_text("Iteration")
    expect(page.get_by_role("img", name="each iteration")).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_text("The job was cancelled")).to_be_visible()
    expect(page.locator("#view")).to_be_focused()
    expect(page.locator("#jobs a[aria-current]")).to_contain_text("cancelled")


def test_with_a_key_by_keyboard_on_a_narrow_screen(page, launch):
    server = launch(api_keys=f"me:{KEY}")
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(server.url)
    for key, note in (("wrong", "this tab only"), (KEY, "not accepted")):
        expect(page.get_by_text(note)).to_be_visible()
        page.keyboard.type(key)
        page.keyboard.press("Enter")

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(20):
            if not target.evaluate("element => element === document.activeElement"):
                page.keyboard.press("Tab")
        expect(target).to_be_focused()

    tab_to(page.get_by_role("button", name="Sensor log"))
    page.keyboard.press("Enter")
    expect(page.get_by_text("Read with:")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.keyboard.press("Enter")
    tab_to(page.get_by_role("button", name="Download the mended file"))
    with page.expect_download() as saved:
        page.keyboard.press("Enter")
    tab_to(page.get_by_role("grid"))
    page.keyboard.press("n")
    expect(page.get_by_role("status").last).to_contain_text(re.compile(r"filled with .* between"))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    url = saved.value.url
    assert KEY not in url and server.http.get(url).content == saved.value.path().read_bytes()
    expiry = re.search(r"ticket=(\d+)", url)[1]
    for other in (url.replace("/table", "/matrix"), url.replace("?", "?draw=1"), url.replace(expiry, f"{expiry}0")):
        assert server.http.get(other).status_code == 401
    assert server.http.post(url).status_code == 401


def test_the_api_documentation_loads_from_this_host(page, plain_server):
    page.goto(f"{plain_server.url}/docs")
    expect(page.get_by_text("Create Job")).to_be_visible()
