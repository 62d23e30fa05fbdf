"""What keeps the tree easy to extend. The import contracts in pyproject.toml do the rest."""

import ast
import re
from collections import Counter

from tests.support import ROOT

SOURCE = sorted(path for name in ("central", "edge_agent", "protocol") for path in (ROOT / name).rglob("*.py"))
KIND = r"(AssetKind\.[A-Z_]+|[\"'](pv|heat_pump)[\"'])"


def test_few_files_compare_an_assets_kind():
    compares = re.compile(
        rf"(==|!=| = '| is( not)?|\bcase| in) ?[(\[{{]?{KIND}|{KIND}( ==| !=| is |: )|= '(pv|heat_pump)'"
    )
    paths = [*SOURCE, *(ROOT / "central").rglob("*.html")]
    assert compares.search("asset.kind is not AssetKind.PV") and compares.search("{AssetKind.PV: 1}")
    assert len([path for path in paths if compares.search(path.read_text(encoding="utf-8"))]) <= 4


def test_no_folder_holds_more_than_15_modules():
    paths = [*SOURCE, *(ROOT / "tests").rglob("*.py"), *(ROOT / "benchmarks").rglob("*.py")]
    assert {folder: count for folder, count in Counter(path.parent for path in paths).items() if count > 15} == {}


def calling(name):
    return [
        path.relative_to(ROOT).as_posix()
        for path in SOURCE
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and re.search(rf"(^|\.){name}$", ast.unparse(node.func))
    ]


def test_orders_are_made_in_one_place_and_booked_in_one():
    assert calling("Order") == ["central/orders/awards.py", "central/store/markets/orders.py"]
    assert calling("orders.add") == ["central/orders/booking.py"]


def test_routes_pages_and_commands_leave_the_store_to_the_operations():
    """The metrics are counts that belong to no party."""
    paths = [path for name in ("web", "cli") for path in (ROOT / "central" / name).rglob("*.py")]
    assert [
        path.name
        for path in paths
        if path.name != "metrics.py" and re.search(r"platform\.store\b(?!\.transaction)", path.read_text("utf-8"))
    ] == []
