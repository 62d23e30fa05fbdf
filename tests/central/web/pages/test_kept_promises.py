import json
from datetime import UTC, datetime

from central.assets.kinds import AssetKind
from central.pooling.kept import Kept
from central.procurement import promises
from tests.support.commands import in_process


def test_a_pool_below_its_word_comes_first_on_the_page_and_is_in_the_command(empty_village, page):
    platform = empty_village.platform

    def standing(part, kept_steps, days):
        by_day = {platform.today().shifted(-back).date: Kept(100, kept_steps, 50, 100) for back in range(1, days + 1)}
        return promises.PoolStanding("north-grid", part, AssetKind.HEAT_PUMP, 12, 11, 0.9, by_day)

    standings = [standing("hill", 91, 20), standing("new", 50, 3), standing("<b>vale", 78, 20)]
    files = {promises.STANDINGS_FILE: promises.STANDINGS.dump_json(standings).decode()}
    # The pages run on the village's clock, and the command on the real one.
    for day in (platform.today().date, datetime.now(UTC).date()):
        platform.store.days.put_files(day, promises.FOLDER, files)

    page.goto(empty_village.login_link("north-grid") + "&next=/promises")
    rows = [
        row.replace("\N{NO-BREAK SPACE}", " ").split("\t") for row in page.locator("#pools tbody tr").all_inner_texts()
    ]
    assert [[cell.strip() for cell in row[:4]] for row in rows] == [
        ["<b>vale", "heat pumps", "below its word", "78.0 %"],
        ["hill", "heat pumps", "keeps its word", "91.0 %"],
        ["new", "heat pumps", "too few days to say", "\N{EN DASH}"],
    ]
    listed = json.loads(in_process("promises", platform.folder, "--json").stdout)
    assert [(pool["verdict"], pool["kept_share"]) for pool in listed] == [
        ("kept", 0.91),
        ("too_few_days", None),
        ("below", 0.78),
    ]
    assert "78.0 %" in in_process("promises", platform.folder).stdout
