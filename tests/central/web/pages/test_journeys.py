"""Each role's way through the pages, in Chromium."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from central.web.pages.rendering import link
from tests.central.web.pages.village import (
    LONG,
    ODD_NAMES,
    ODD_OWNER,
    OPEN_DAY,
    SCRIPT,
    SLASHED,
    TOMORROW,
    demand_json,
    offers_csv,
)

expect.set_options(timeout=30_000)

PHONE = {"width": 375, "height": 700}
FLAWS = """() => ({
    scrolls: document.documentElement.scrollWidth > innerWidth,
    unstyled: [...document.querySelectorAll("style")].some(style => !style.sheet),
    markup: document.querySelector("script, b") !== null,
    unlabelled: [...document.querySelectorAll("input:not([type=hidden]), select")].some(each => !each.labels.length),
    tiny: [...document.querySelectorAll(".plot span")].some(each => parseFloat(getComputedStyle(each).fontSize) < 12),
    cramped: [...document.querySelectorAll("svg")].some(each => each.clientWidth < 240 || each.clientHeight < 120),
})"""


@pytest.fixture
def tab(page):
    """Fails the test if a page asks another server for anything, or breaks its own policy."""
    origins, complaints = set(), []
    page.on("request", lambda request: origins.add(request.url.split("/")[2]))
    page.on("console", lambda message: "Content Security Policy" in message.text and complaints.append(message.text))
    yield page
    assert (len(origins), complaints) == (1, [])


def press(tab, name, role="button"):
    with tab.expect_navigation():
        tab.get_by_role(role, name=name, exact=True).dispatch_event("click")


def upload(tab, kind, name, text):
    tab.set_input_files(f"#{kind} [type=file]", {"name": name, "mimeType": "text/plain", "buffer": text.encode()})
    press(tab, f"Upload {kind.replace('_', ' ')}")
    return tab.inner_text("#outcome")


def test_an_owner_sees_calls_and_earnings_and_opts_out_on_a_phone(village, tab):
    tab.set_viewport_size(PHONE)
    tab.goto(f"{village.url}/asset?name=pump-7")
    tab.get_by_label("Token").fill(village.tokens["house-7"].secret)
    press(tab, "Sign in")
    assert tab.inner_text("h1") == "pump-7" and tab.evaluate("document.cookie") == ""
    assert "18:00\N{EN DASH}20:00" in tab.inner_text("#calls") and "accepted" in tab.inner_text("#answers")
    assert "18:45\N{EN DASH}19:00 temperature the room is too cold" in tab.inner_text("#shortfalls")
    assert "passed" in tab.inner_text("#field-test")
    assert tab.locator("#power path.area").bounding_box()["height"] > 80

    tab.get_by_label("Take no calls").select_option("for 24 hours")
    press(tab, "Opt out")
    assert "until tomorrow 19:10" in tab.inner_text("#opt-out")
    assert "withdrawn the owner has opted out" in tab.inner_text("#calls")
    press(tab, "Opt in")
    assert village.store.contracts.named("pump-7").opted_out_until is None

    press(tab, "Earnings", "link")
    # 3 kW and 5 kW, each for two hours at 100 EUR/MWh.
    assert [text.split() for text in tab.locator(".net").all_inner_texts()] == [["0.60", "EUR"], ["1.00", "EUR"]]
    press(tab, "Statements", "link")
    with tab.expect_download() as download:
        tab.get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == "statement-2027-03-house-7.csv"
    assert "pump-7" in Path(download.value.path()).read_text()
    press(tab, "Printable page", "link")
    assert "1.60" in tab.inner_text(".figures")

    tab.goto(village.url)
    press(tab, "Sign out")
    tab.goto(f"{village.url}/earnings")
    expect(tab.locator("h1")).to_have_text("Sign in")


def test_a_grid_operator_asks_and_a_provider_offers(village, tab):
    tab.goto(village.login_link("north-grid"))
    assert tab.url == f"{village.url}/" and "3.0 A stay unmet" in tab.inner_text("#notices")
    press(tab, "0 of 2", "link")
    yellow, day_ahead = tab.locator(".problem").all()
    assert f"at the marketplace {SLASHED}" in yellow.inner_text() and "up to 41.50" in yellow.inner_text()
    assert day_ahead.locator(".unmet").inner_text().split() == ["18:30\N{EN DASH}19:00:", "up", "to", "3.00", "A"]
    assert day_ahead.locator("figcaption").inner_text().splitlines() == [
        "90 % interval",
        "ordered",
        "unmet",
        "demand",
        "estimated",
        "now",
    ]
    assert "18:30\N{EN DASH}19:00" in tab.inner_text(".unverified")

    press(tab, "Uploads", "link")
    faulty = "node,grid_part_name,grid_component_name,effectivity\nstreet,village,cable,much\n,village,cable,1\n"
    assert "2 faults" in upload(tab, "effectivity", "<b>.csv", faulty)
    rows = [row.split("\t")[:2] for row in tab.locator("#outcome tbody tr").all_inner_texts()]
    assert rows == [["2", "effectivity"], ["3", "node"]]
    assert "closed at 2027-03-16T12:00" in upload(tab, "demand", "late.json", demand_json(TOMORROW))
    assert "no effectivity for" in upload(tab, "demand", "new.json", demand_json(OPEN_DAY, component="cable"))
    earlier = tab.locator("#earlier td:first-child").all_inner_texts()
    assert earlier == ["new.json", "demand.json", "s.csv", "l.csv", "outlook.json"]

    tab.goto(village.login_link("dairy") + "&next=/uploads")
    assert "was stored" in upload(tab, "offers", "more.csv", offers_csv(SCRIPT))
    press(tab, "See that day.", "link")
    press(tab, f"Withdraw dairy/{SCRIPT}")
    assert [bid.offer for bid in village.store.submissions.bids(OPEN_DAY)] == ["battery"]


def test_the_operator_mends_the_fleet(village, tab):
    tab.goto(village.login_link("market-desk") + "&next=/fleet")
    assert tab.locator("#gateways td:first-child").all_inner_texts()[:2] == [SCRIPT, "gateway-dairy"]
    press(tab, "cold-store", "link")
    assert "the device does not answer" in tab.inner_text("#condition")
    press(tab, "Activate")
    assert "has passed no field test" in tab.get_by_role("alert").inner_text()
    tab.go_back()
    tab.get_by_label("Waive the field test").check()
    press(tab, "Activate")
    press(tab, "Suspend")
    assert "suspended" in tab.inner_text("#state")

    press(tab, "gateway-dairy", "link")
    tab.get_by_label("lock it out").check()
    press(tab, "Revoke")
    assert "revoked" in tab.inner_text("#health")
    press(tab, "Make a code")
    assert len(code := tab.inner_text(".secret")) == 29 and code not in tab.url


def test_a_provider_answers_a_tender_on_a_phone_and_the_grid_operator_sees_the_phases(village, tab):
    tab.set_viewport_size(PHONE)
    tab.goto(village.login_link("dairy"))
    press(tab, "Traffic light", "link")
    press(tab, SLASHED, "link")
    assert "today 21:00\N{EN DASH}22:00. Offers close today 20:15" in tab.inner_text("#tenders")
    press(tab, "Withdraw")
    tab.get_by_text("Make an offer").click()
    for label, text in (("Unit", "genset"), ("Greatest power", "12.5"), ("Price", "90")):
        tab.get_by_label(label).fill(text)
    assert not any(tab.evaluate(FLAWS).values())
    press(tab, "Submit")
    assert sorted(tab.locator("#offers .tag").all_inner_texts()) == ["open", "withdrawn"]
    assert "12.5" in tab.inner_text("#offers")

    tab.goto(village.login_link("north-grid"))
    tab.goto(village.url + link("/marketplace", name=SLASHED))
    assert tab.locator("#phases .tag").all_inner_texts() == ["red", "green", "yellow"]
    assert [tab.locator(f".is-{phase}").count() for phase in ("red", "yellow")] == [2, 4]


IS_CLIPPED = """field => {
    const shown = field.offsetWidth;
    field.style.width = field.style.minWidth = "max-content";
    return field.offsetWidth > shown + 1;
}"""


def test_a_provider_sells_into_the_live_depth_on_a_phone(village, tab):
    tab.set_viewport_size(PHONE)
    tab.goto(village.login_link("dairy"))
    press(tab, "Live", "link")
    press(tab, SLASHED, "link")
    assert tab.locator("#depth .tag").all_inner_texts() == ["offer", "request"]
    press(tab, "Cancel")
    tab.get_by_text("Offer a unit").click()
    for label, text in (("Unit", "genset"), ("Node", "yard"), ("Power", "1.25"), ("Price", "70")):
        tab.locator("details[open]").get_by_label(label).fill(text)
    assert not any(tab.evaluate(FLAWS).values())
    for size in ({"width": 1100, "height": 800}, PHONE):
        tab.set_viewport_size(size)
        assert not tab.locator("details[open] [name=start]").evaluate(IS_CLIPPED)
    press(tab, "Submit")
    assert sorted(tab.locator("#orders .tag").all_inner_texts()) == ["cancelled", "filled"]
    assert "80.00" in tab.inner_text("#trades") and "1.750" in tab.inner_text("#depth")


def test_every_page_fits_a_phone_and_keeps_names_as_text(shared_village, tab):
    url = shared_village.url
    tab.set_viewport_size(PHONE)
    visits = {
        None: ["/login", "/nothing"],
        "market-desk": [
            *("/", "/day", f"/day?on={OPEN_DAY}", "/notices", "/congestion", "/fleet", "/assets", "/uploads"),
            *("/statements", "/asset?name=pump-7", link("/gateway", name=LONG)),
            *("/marketplaces", link("/marketplace", name=SLASHED), "/live", link("/live/market", name=SLASHED)),
        ],
        ODD_OWNER: ["/", "/earnings", link("/statement", party=ODD_OWNER, month="2027-03"), "/assets"],
    }
    for party, paths in visits.items():
        if party:
            tab.goto(shared_village.login_link(party))
        for path in paths:
            tab.goto(url + path)
            assert [flaw for flaw, is_there in tab.evaluate(FLAWS).items() if is_there] == [], path
    links = dict(tab.locator("#assets a").evaluate_all("links => links.map(each => [each.textContent, each.href])"))
    for name in ODD_NAMES:
        tab.goto(links[name])
        assert tab.inner_text("h1") == name and not any(tab.evaluate(FLAWS).values())
