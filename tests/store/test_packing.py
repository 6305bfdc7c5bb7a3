"""The run of a large grid is kept small, and loses nothing that a replay would see."""

import numpy as np
import pandas as pd
import pytest

from lfm.audit import verify
from lfm.audit.replay import tolerance
from lfm.store import StoreError, packing
from tests.store.making import start, summary_of
from tests.store.test_faults import file_size_limit

SOURCE = {"role": "offers", "name": "Bäckerei.csv", "sha256": "0", "content": b"\x00\xff"}


def cables(rows):
    random = np.random.default_rng(0)
    loading_pu, faa = random.uniform(0, 0.6, rows), random.uniform(4e-6, 8e-6, rows)
    temperature_c = np.where(np.arange(rows) % 100, 20 + 70 * loading_pu**2, np.nan)
    return pd.DataFrame(
        {"loading_pu": loading_pu, "loading_percent": 100 * loading_pu, "temperature_c": temperature_c}
        | {"faa": faa, "aging_cost_eur": faa / 1500}
    )


def stored(store, *frames):
    run, figures = start(store)
    run.append("sources", pd.DataFrame([SOURCE]))
    for frame in frames:
        run.append("asset_states", frame)
    run.seal(summary_of(run, **figures))
    with store.open(run.run_id) as view:
        assert view.arrow("sources").to_pylist() == [SOURCE]
        return view.table("asset_states")[frames[0].columns], store.home / "runs" / run.run_id


def test_a_large_table_takes_under_half_its_doubles_and_keeps_its_sums(store):
    exact = cables(600_000)
    found, folder = stored(store, exact[:10], exact[10:300_000], exact[300_000:])
    assert sum(file.stat().st_size for file in folder.iterdir()) < exact.size * 8 / 2
    for name in exact:
        np.testing.assert_allclose(found[name], exact[name], rtol=0, atol=0.51 * tolerance(name))
        assert found[name].sum() == pytest.approx(exact[name].sum(), rel=1e-6)
    assert verify(store).findings == ()


def test_a_small_run_keeps_every_digit(store):
    exact = cables(packing.LARGE_TABLE_ROWS)
    pd.testing.assert_frame_equal(stored(store, exact)[0], exact, check_exact=True)


def test_no_column_is_rounded_beyond_the_replays_tolerance():
    columns = {name: decimals for table in packing.DECIMALS.values() for name, decimals in table.items()}
    assert [name for name, decimals in columns.items() if float(f"1e-{decimals}") > tolerance(name)] == []


def test_a_run_without_room_for_its_larger_file_can_still_be_sealed_as_failed(store):
    run, _ = start(store)
    with file_size_limit(0), pytest.raises(StoreError, match="could not keep"):
        run.append("asset_states", cables(100_000))
    run.seal(summary_of(run, status="failed"))
    assert {file.suffix for file in (store.home / "runs" / run.run_id).iterdir()} == {".duckdb", ".html"}
    assert verify(store).findings == ()


def test_rows_that_are_not_waited_for_are_stored_in_order(store):
    run, figures = start(store)
    exact = cables(120_000)
    for part in (exact[:10], exact[10:100_000], exact[100_000:]):
        run.append("asset_states", part, wait=False)
    run.seal(summary_of(run, **figures))
    with store.open(run.run_id) as view:
        np.testing.assert_allclose(view.table("asset_states")["loading_pu"], exact["loading_pu"], atol=1e-5)


def test_a_run_whose_rows_failed_in_the_background_is_not_sealed_as_cleared(store):
    run, figures = start(store)
    with file_size_limit(0):
        run.append("asset_states", cables(100_000), wait=False)
        with pytest.raises(StoreError, match="could not keep"):
            run.seal(summary_of(run, **figures))
    assert store.find(run.run_id).summary.status == "failed"


def test_stored_files_keep_their_bytes_and_their_order(store):
    contents = [b"", b"\x00", bytes(range(256)) * 5_000, *(b"%d" % number for number in range(300))]
    rows = [SOURCE | {"content": content} for content in contents]
    run, figures = start(store)
    run.append("sources", pd.DataFrame(rows))
    run.seal(summary_of(run, **figures))
    with store.open(run.run_id) as view:
        assert view.arrow("sources").to_pylist() == rows
