"""`lfm access`: add, list and revoke."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli.common import AsJson, Home, print_problems, printable
from flows.cli.display import print_json, print_table
from lfm.errors import Problem

if TYPE_CHECKING:
    from lfm.workday.access import Account

Name = Annotated[str, typer.Argument(metavar="NAME", help="A person, or a provider as the register spells it.")]


class Role(StrEnum):
    provider = "provider"
    viewer = "viewer"
    operator = "operator"


def register(app: typer.Typer) -> None:
    access = typer.Typer(no_args_is_help=True, help="Give staff and providers their tokens, and take them back.")
    access.command()(add)
    access.command("list")(list_accounts)
    access.command()(revoke)
    app.add_typer(access, name="access")


def add(
    name: Name,
    role: Annotated[Role, typer.Option(help="Providers use the portal. In the console, only operators act.")],
    area: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this area; may repeat.")] = None,
    email: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Where a provider is told of orders.")] = None,
    webhook: Annotated[str | None, typer.Option(metavar="URL", help="Likewise, by a POST.")] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Make a token. It is printed once, and only its hash is stored."""
    from lfm.store import Store
    from lfm.workday.access import Access

    store = Store(home)
    known = {run.summary.area for run in store.runs()}
    account, token = Access(store.home).add(name, role.value, area or (), email, webhook)
    unknown = [each for each in account.areas if known and each not in known]
    print_problems(Problem("warning", f"the store has no run of an area named {each!r} yet") for each in unknown)
    if as_json:
        print_json({**_shown(account), "token": token})
    else:
        print(printable(f"{account.name} is {account.role} in {', '.join(account.areas) or 'every area'}."))
        print(f"The token is not shown again:\n{token}")


def list_accounts(as_json: AsJson = False, home: Home = None) -> None:
    """Show who has access, and who had."""
    from lfm.store import Store
    from lfm.workday.access import Access

    accounts = Access(Store(home).home).history()
    if as_json:
        print_json({"accounts": [_shown(account) for account in accounts]})
    elif accounts:
        print_table(("Name", "Role", "Areas", "Notices", "Added (UTC)", "Revoked (UTC)"), list(map(_row, accounts)))
    else:
        print("Nobody has a token. `lfm access add` makes one.")


def revoke(name: Name, as_json: AsJson = False, home: Home = None) -> None:
    """End a token and its sessions at once. What was submitted with it stands."""
    from lfm.store import Store
    from lfm.workday.access import Access

    account = Access(Store(home).home).revoke(name)
    if as_json:
        print_json(_shown(account))
    else:
        print(printable(f"{account.name} has no access any more."))


def _shown(account: "Account") -> dict[str, Any]:
    """A webhook's address is a secret."""
    return account.model_dump(mode="json", exclude={"token_sha256"}) | {"webhook": account.webhook is not None}


def _row(account: "Account") -> tuple[str, ...]:
    notices = ", ".join(filter(None, (account.email, account.webhook and "webhook")))
    times = (f"{time:%Y-%m-%d %H:%M}" if time else "" for time in (account.added_at, account.revoked_at))
    return account.name, account.role, ", ".join(account.areas) or "all", notices, *times
