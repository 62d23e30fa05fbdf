import flexclear
from tests.support.files.cases import effect, offer, problem

NAME = "<script>alert(1)</script>"


def test_the_page_shows_the_result_and_keeps_names_as_text(load, page, tmp_path):
    case = load([problem([5, 50], NAME)], [offer("<b>x</b>", [0, 1], terms={"Provider": NAME})], [effect(name=NAME)])
    flexclear.write_result(case, flexclear.clear(case), tmp_path)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url := (tmp_path / "report.html").as_uri())

    assert (requests, page.locator("script, b").count()) == ([url], 0)
    assert "0.20 EUR" in page.inner_text(".figures")
    assert NAME in page.inner_text("#problems") and "<b>x</b>" in page.inner_text("#calls")
    assert page.locator("#problems path.area").bounding_box()["height"] > 5
    assert page.locator("#calls rect").count() == 2
    assert "40.0000 A" in page.inner_text("#shortfalls") and "too small" in page.inner_text("#shortfalls")
    assert "Market power" in page.inner_text("#warnings") and NAME in page.inner_text("#market-power")
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
