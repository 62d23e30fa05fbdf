from concurrent.futures import ThreadPoolExecutor

from central.market.party import Party, Role
from central.store import Store


def test_a_read_waits_for_no_write_and_sees_only_what_is_committed(tmp_path):
    with Store(tmp_path / "odd ?#% name.db") as store, ThreadPoolExecutor(1) as other:
        with store.transaction():
            store.parties.add(dairy := Party("dairy", Role.PROVIDER))
            assert store.parties.page() == [dairy]
            assert other.submit(store.parties.page).result(30) == []
        assert other.submit(store.parties.page).result(30) == [dairy]
