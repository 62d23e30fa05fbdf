"""An owner finds out which limit was broken, and what that cost."""

from central.orders import settling
from protocol.messages import Reading
from tests.central.web.pages.village import EVENING, NOW, YESTERDAY


def test_a_broken_limit_shows_on_the_asset_the_earnings_and_the_api(village, page):
    start = village.platform.day(YESTERDAY).time_of(EVENING[3])
    running = Reading(
        asset="pump-7", start=start, mean_power_w=-1500, baseline_w=None, level_percent=None, quality="good"
    )
    village.store.metering.put_readings([running], NOW.replace(second=30))
    settling.correct(village.platform)
    secret = village.tokens["house-7"].secret
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{village.url}/asset?name=pump-7&on={YESTERDAY}")
    page.get_by_label("Token").fill(secret)
    page.get_by_role("button", name="Sign in").click()
    page.wait_for_selector("#limits")
    assert page.locator("#limits .tag").all_inner_texts() == ["kept", "broken", "kept"]
    assert "18:45\N{EN DASH}19:00 broken" in page.inner_text("#limits") and "Not paid" in page.inner_text("#limits")

    page.goto(f"{village.url}/earnings")
    assert page.locator(".kept").all_inner_texts() == ["7 of 8", "8 of 8"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    url = f"{village.url}/api/v1/days/{YESTERDAY}/lines?seller=pump-7"
    lines = page.request.get(url, headers={"Authorization": f"Bearer {secret}"}).json()["items"]
    broken = [(line["step"], line["limit_kw"], line["metered_kw"]) for line in lines if line["limit_kept"] is False]
    assert broken == [(EVENING[3], "0", "-1.5")]
