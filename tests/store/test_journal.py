"""The journal of submissions, and what a receipt proves."""

import datetime as dt
import hashlib
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from lfm.audit import verify
from lfm.store import StoreError
from lfm.store.entries import now
from lfm.store.journal import GateClosed
from lfm.store.ledger import GENESIS
from tests.store.making import DAY, add_run

GATE = dt.datetime(2026, 3, 1, 13, tzinfo=dt.UTC)
SECOND = dt.timedelta(seconds=1)
OFFERS = b"hour,bus,p_max_kw,price\n18,4,100,50\n"


def send(store, provider="Mill", content=OFFERS, at=GATE - SECOND):
    return store.journal("North", DAY).add(provider, "offers", content, "offers.csv", at, gate=GATE)


def saved(receipt, folder):
    (folder / "receipt.json").write_text(json.dumps({"receipt": receipt.model_dump(mode="json"), "findings": []}))
    return folder / "receipt.json"


def run_with(store, content):
    source = {"role": "offers", "name": "Mill", "sha256": hashlib.sha256(content).hexdigest(), "content": content}
    return add_run(store, tables={"sources": [source]})


@pytest.mark.parametrize("reason", ["short", "longer than the end of the ledger that is read first" * 2_000], ids=len)
def test_a_receipt_can_be_checked_without_lfm(store, reason):
    store.approve(add_run(store).run_id)
    store.approve(add_run(store).run_id, reason)
    members = json.loads(send(store, "Mühle").model_dump_json())
    signature = bytes.fromhex(members.pop("signature"))
    key = Ed25519PublicKey.from_public_bytes(bytes.fromhex((store.home / "keys/signing.pub").read_text().strip()))
    key.verify(signature, json.dumps(members, sort_keys=True, separators=(",", ":")).encode())
    assert members["sha256"] == hashlib.sha256(OFFERS).hexdigest()
    assert members["ledger_head"] == verify(store).head != GENESIS
    assert (store.home / "keys/signing.pem").stat().st_mode & 0o077 == 0


def test_the_last_to_arrive_before_the_gate_stands(store):
    day = store.journal("North", DAY)
    last = send(store, content=b"later")
    send(store, content=b"slow to check", at=GATE - 9 * SECOND)
    send(store, "Dairy", at=GATE - 9 * SECOND)
    send(store, "Dairy", None)
    with pytest.raises(GateClosed):
        send(store, content=b"late", at=GATE)
    closure = day.close(GATE, GATE + SECOND, {"a.csv": b"file"})
    with pytest.raises(GateClosed):  # in time, but a run may have read the day by now
        send(store, content=b"overtaken")
    assert day.standing("offers") == {"Mill": last} and day.content(last.sha256) == b"later"
    assert day.close(GATE, now(), {"a.csv": b"changed"}) == closure and day.content(closure.files["a.csv"]) == b"file"
    assert day.closure(GATE + SECOND) is None and verify(store).passed


def test_many_at_once_and_a_line_cut_short(store):
    path = store.journal("North", DAY).folder / "journal.jsonl"
    send(store)
    path.write_bytes(path.read_bytes() + b'{"area": "No')
    with ThreadPoolExecutor(8) as pool:
        receipts = list(pool.map(lambda i: send(store, f"P{i}", b"%d" % i), range(24)))
    assert set(receipts) < set(store.journal("North", DAY).receipts())
    assert (result := verify(store)).passed and result.submissions == 25 and not result.notes


def test_a_lost_key_is_not_replaced(store):
    send(store)
    (store.home / "keys/signing.pem").unlink()
    with pytest.raises(StoreError, match="restore it"):
        send(store)
    assert verify(store).passed


def test_a_receipt_finds_a_history_that_was_written_again(store, lfm, tmp_path):
    add_run(store, date=DAY - dt.timedelta(1))
    receipt = saved(send(store), tmp_path)
    run_id = run_with(store, OFFERS).run_id
    code, out, _ = lfm("audit", "verify", "--receipt", receipt)
    assert code == 0 and f"run {run_id} was cleared with it" in out

    for name in ("runs", "cache", "submissions"):
        shutil.rmtree(store.home / name)
    for name in ("ledger.jsonl", "head"):
        (store.home / name).unlink()
    add_run(store, date=DAY - dt.timedelta(1))
    send(store)
    run_with(store, OFFERS)
    assert lfm("audit", "verify")[0] == 0
    code, out, _ = lfm("audit", "verify", "--receipt", receipt)
    assert code == 1 and "the ledger was cut or rewritten" in out and "not in its day's journal" in out


def test_a_receipt_finds_a_run_that_left_it_out(store, tmp_path):
    receipt = saved(send(store), tmp_path)
    assert "not cleared yet" in verify(store, receipts=[receipt]).notes[0]
    run_with(store, b"other offers")
    assert "lacks it" in verify(store, receipts=[receipt]).findings[0]
    send(store, content=b"other offers", at=GATE - SECOND / 2)
    assert "has replaced it" in verify(store, receipts=[receipt]).notes[0]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (lambda lines: [lines[0].replace(b"Mill", b"Mole"), lines[1]], "does not match its signature"),
        (lambda lines: lines[1:], "follows a line that was removed"),
        (lambda lines: lines[::-1], "follows a line that was removed"),
        (lambda lines: lines[:1], "not in its day's journal"),
    ],
)
def test_a_changed_journal_is_found(store, tmp_path, change, finding):
    send(store)
    receipt = saved(send(store, "Dairy", b"other"), tmp_path)
    path = store.journal("North", DAY).folder / "journal.jsonl"
    path.write_bytes(b"".join(change(path.read_bytes().splitlines(keepends=True))))
    assert finding in " ".join(verify(store, receipts=[receipt]).findings)


def test_changed_contents_and_forged_receipts_are_found(store, lfm, tmp_path):
    receipt, day = send(store), store.journal("North", DAY)
    forged = saved(receipt.model_copy(update={"sha256": "0" * 64}), tmp_path)
    assert "proves nothing" in verify(store, receipts=[forged]).findings[0]
    foreign = saved(send(type(store)(tmp_path / "another")), tmp_path)
    assert "not signed with this store's key" in verify(store, receipts=[foreign]).findings[0]
    for encoding in ("utf-8-sig", "utf-16"):  # as Notepad and PowerShell save it
        forged.write_text(receipt.model_dump_json(indent=2), encoding)
        assert verify(store, receipts=[forged]).passed
    for text in ("", "[]", '{"detail": "no"}'):
        forged.write_text(text)
        code, _, err = lfm("audit", "verify", "--receipt", forged)
        assert code == 2 and "not a receipt" in err
    (day.folder / receipt.sha256).write_bytes(b"cheaper")
    assert "was edited" in verify(store).findings[0]
    with pytest.raises(StoreError, match="was changed"):
        day.content(receipt.sha256)
