import re

import pytest

from tests.workers.report.results import HOSTILE_SITES, SCRIPT, SHAPES, each_site, edited, run, shape


@pytest.fixture(scope="module")
def phone(browser):
    page = browser.new_page(viewport={"width": 360, "height": 740})
    yield page
    page.close()


@pytest.fixture
def show(phone, tmp_path):
    """Open a result's page. It may ask for nothing but itself, and Chromium may have nothing to complain of."""
    requests, complaints = [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda m: complaints.append(m.text),
    }
    for event, listener in listeners.items():
        phone.on(event, listener)

    def open_page(result):
        result.save(tmp_path)
        phone.goto((tmp_path / "report.html").as_uri())
        assert (set(requests), complaints) == ({phone.url}, [])
        return phone

    yield open_page
    for event, listener in listeners.items():
        phone.remove_listener(event, listener)


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_of_result_fits_a_phone(show, name):
    page, content = show(shape(name)), shape(name).to_dict()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator("#curves .plot .curve").count() == len(content["arms"]) * (2 if content["weighted"] else 1)
    text = page.inner_text("body")
    assert content["digest"] in text
    assert not re.search(r"\b(None|nan|inf)\b", text)


@pytest.mark.parametrize("name", ["usual", "wide"])
def test_usual_tables_need_no_sideways_scrolling(show, name):
    tables = show(shape(name)).locator(".table")
    assert set(tables.evaluate_all("all => all.map(table => table.scrollWidth - table.clientWidth)")) == {0}


def test_hostile_names_stay_text(show):
    page = show(edited(shape("hostile"), lambda content: content.update(version=SCRIPT, run=SCRIPT, digest=SCRIPT)))
    assert page.evaluate("window.hacked") is None
    assert page.locator("script, img, i, [onload], [onerror]").count() == 0
    assert page.title().startswith(SCRIPT)
    text = page.inner_text("body")
    assert all(name in text for name in (*HOSTILE_SITES, '_"><b>$\\frac{$ {{7*7}}', "\\u202e\\x1b[31m علاج\u200e"))
    assert not set(text) & {"\u202e", "\x1b"}
    assert SCRIPT in page.inner_text("#warnings")


def test_policy_allows_the_pages_own_style_and_no_script(show):
    page = show(shape("usual"))
    assert page.evaluate("getComputedStyle(document.querySelector('.curve')).fill") == "none"
    page.evaluate("document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = 1'}))")
    assert page.evaluate("window.ran") is None


def test_curve_and_band_are_drawn_where_the_axes_say(show):
    page = show(shape("masked"))
    mark = shape("masked").to_dict()["weighted"]["arms"][1]["landmarks"][1]
    probe = """(path, [x, y, stroke]) => {
        const point = new DOMPoint(x * 1e4, (1 - y) * 1e4);
        if (!stroke) return path.isPointInFill(point);
        const along = [...Array(2000).keys()].map(k => path.getPointAtLength(path.getTotalLength() * k / 2000));
        return along.some(p => Math.hypot(p.x - point.x, p.y - point.y) < 10);
    }"""
    x = (mark["time"] + 0.5) / 100
    assert page.locator("#curves .plot .curve").last.evaluate(probe, [x, mark["survival"], True])
    heights = [mark[limit] + step for limit in ("lower", "upper") for step in (-0.001, 0.001)]
    inside = [page.locator(".band").last.evaluate(probe, [x, y, False]) for y in heights]
    assert inside == [False, True, True, False]


def test_paper_method_has_whiskers_in_place_of_weighted_bands(show):
    page = show(shape("paper"))
    weighted = page.locator("#curves .panel").last
    assert (weighted.locator(".whisker").count(), weighted.locator(".band").count()) == (6, 0)
    assert "Hazard ratio" not in page.inner_text("#estimates")


@pytest.mark.parametrize(("name", "said"), [("usual", True), ("paper", True), ("masked", False)])
def test_numbers_at_risk_are_called_approximate_unless_masked(show, name, said):
    assert ("at risk are approximate" in show(shape(name)).inner_text("#curves")) == said


def test_at_risk_rows_hide_a_small_count_raw_and_weighted(show):
    def three_late(frame):
        return frame.assign(days=frame.days.clip(upper=50).mask(frame.index == (frame.drug == "old").idxmax(), 200))

    rows = [
        row.all_text_contents()
        for row in (
            each.locator("text") for each in show(run(each_site(three_late), method="masked")).locator(".at-risk").all()
        )
    ]
    assert rows[0][0] == "235"
    assert rows[2][rows[0].index("<5")] == "*"


def test_prints_on_a_few_pages(show):
    pages = re.findall(rb"/Type\s*/Page\b", show(shape("usual")).pdf(format="A4"))
    assert 2 <= len(pages) <= 6
