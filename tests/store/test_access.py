"""`lfm access`."""

import json

import pytest

from lfm.workday.access import Access


def test_a_token_is_shown_once_and_ends_at_once(store, lfm):
    watching = Access(store.home)
    hook = "https://hooks.example/secret"
    token = json.loads(
        lfm("access", "add", "Mill", "--role", "provider", "--area", "North", "--webhook", hook, "--json")[1]
    )["token"]
    account = watching.with_token(token)
    assert (account.name, account.may_see("North"), account.may_see("South")) == ("Mill", True, False)
    assert watching.with_token(token[:-1]) is watching.with_token(account.token_sha256) is None
    assert not any(token.encode() in path.read_bytes() for path in store.home.rglob("*") if path.is_file())
    listed = lfm("access", "list")[1] + lfm("access", "list", "--json")[1]
    assert "Mill" in listed and not any(secret in listed for secret in (token, hook, account.token_sha256))
    assert lfm("access", "add", "Mill", "--role", "operator")[0] == 1

    assert lfm("access", "revoke", "Mill")[0] == 0 and watching.with_token(token) is None
    assert lfm("access", "revoke", "Mill")[0] == 1
    again = lfm("access", "add", "Mill", "--role", "provider")[1].split()[-1]
    assert watching.with_token(again).may_see("South") and watching.with_token(token) is None
    assert lfm("audit", "verify")[1].count("\n") == 2


@pytest.mark.parametrize(
    "arguments",
    [
        (" ", "--role", "viewer"),
        ("a\nb", "--role", "viewer"),
        ("Mill", "--role", "boss"),
        ("Mill", "--role", "viewer", "--email", "a@b.example"),
        ("Mill", "--role", "provider", "--email", "a@b.example\nBcc: c@d.example"),
        ("Mill", "--role", "provider", "--webhook", "hooks.example"),
    ],
)
def test_a_wrong_account_is_refused(store, lfm, arguments):
    assert lfm("access", "add", *arguments)[0] == 2 and not Access(store.home).history()
