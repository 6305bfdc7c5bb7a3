"""`lfm audit`: verify, replay, explain and diff."""

import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import EXIT_FAILED, AsJson, Home, RunId, printable, stdout_to_stderr
from flows.cli.display import print_json
from lfm.words import counted

if TYPE_CHECKING:
    from lfm.audit.changes import Change, TableChange
    from lfm.audit.explain import OfferExplanation


def register(app: typer.Typer) -> None:
    audit = typer.Typer(no_args_is_help=True, help="Prove what was cleared, from what, and why.")
    for command in (verify, replay, explain, diff):
        audit.command()(command)
    app.add_typer(audit, name="audit")


def verify(
    head: Annotated[str | None, typer.Option(metavar="HASH", help="A head printed earlier and kept elsewhere.")] = None,
    receipts: Annotated[
        list[Path] | None, typer.Option("--receipt", metavar="FILE", help="A provider's receipt; may repeat.")
    ] = None,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Check the ledger's hash chain and every stored file. Exits 1 if anything was changed."""
    from lfm import audit
    from lfm.store import Store

    result = audit.verify(Store(home), head, receipts or ())
    if as_json:
        print_json(result)
    else:
        extent = f"{counted(result.entries, 'ledger line')} and {counted(result.files, 'file')}"
        extent += f", with {counted(result.submissions, 'journal line')}," if result.submissions else ""
        verdict = (
            f"PASSED: {extent} are as written."
            if result.passed
            else f"FAILED: {counted(len(result.findings), 'finding')} in {extent.rstrip(',')}."
        )
        _print([verdict, *(f"  {finding}" for finding in result.findings)])
        _print(f"Note: {note}" for note in result.notes)
        _print([*([f"Public key: {result.public_key}"] if result.public_key else []), f"Head: {result.head}"])
    raise typer.Exit(0 if result.passed else EXIT_FAILED)


def replay(run: RunId, as_json: AsJson = False, home: Home = None) -> None:
    """Compute a run again from the store alone, and compare. Exits 1 if the results differ."""
    from lfm import audit
    from lfm.store import Store

    with stdout_to_stderr():
        result = audit.replay(Store(home), run)
    if as_json:
        print_json(result)
    else:
        agreement = "differs from" if result.figures or result.tables else "agrees with"
        print(f"{'PASSED' if result.passed else 'FAILED'}: the replay {agreement} run {result.run_id}.")
        if not result.intact:
            print("The run's file or ledger line was changed after sealing; run `lfm audit verify`.")
        _section("Corrections since the run that may account for this", result.corrections)
        _section("Errors in the replay", result.errors)
        _section("Figures, stored -> replayed", _values(result.figures))
        _section("Tables, stored -> replayed", _tables(result.tables))
        _section("Versions, then -> now", _values(result.versions))
        limits = (f"{limit:g} for {f'*{unit}' if unit else 'the rest'}" for unit, limit in result.tolerances.items())
        _paragraph(f"Tolerances: {', '.join(limits)}.")
    raise typer.Exit(0 if result.passed else EXIT_FAILED)


def explain(
    run: RunId,
    provider: Annotated[str, typer.Option(help="The provider, as named in the offers.")],
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Say why each of a provider's offers was accepted, cut or refused, and what it was paid."""
    from lfm import audit
    from lfm.store import Store

    result = audit.explain(Store(home), run, provider)
    if as_json:
        print_json(result)
        return
    outcomes = [offer.outcome for offer in result.offers if not offer.is_rebound]
    tally = ", ".join(f"{outcomes.count(outcome)} {outcome}" for outcome in ("accepted", "cut", "refused"))
    bought = f"{result.accepted_kwh - result.rebound_kwh:z,.1f} kWh for {result.payment_eur:z,.2f} EUR"
    bought += f", and {result.rebound_kwh:,.1f} kWh of unpaid rebound" if result.rebound_kwh else ""
    _print([f"{result.provider} in {result.area} on {result.date} (run {result.run_id}, {result.method})"])
    print(f"{counted(len(outcomes), 'offer')}: {tally}. {bought}.")
    _paragraph(result.standing)
    _paragraph(result.rule)
    _section("\nLeft out before the clearing", result.left_out)
    for offer in result.paid_first():
        _print_offer(offer)


def diff(before: RunId, after: RunId, as_json: AsJson = False, home: Home = None) -> None:
    """Show what changed from one run to another: inputs, settings and results."""
    from lfm import audit
    from lfm.store import Store

    result = audit.diff(Store(home), before, after)
    if as_json:
        print_json(result)
        return
    print(f"{result.before} -> {result.after}")
    _section("Input files", _values(result.files), "the same bytes")
    _section("Input values", _tables(result.inputs), "the same")
    _section("Starting temperatures", _values(result.starting_temperatures))
    _section("Settings", _values(result.settings), "the same")
    _section("Versions", _values(result.versions))
    _section("Figures", _values(result.figures), "the same")
    _section("Results", _tables(result.results), "the same")


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


def _paragraph(text: str, indent: str = "") -> None:
    print(textwrap.fill(printable(text), 110, initial_indent=indent, subsequent_indent=indent))


def _section(title: str, lines: Iterable[str], if_empty: str | None = None) -> None:
    if body := [f"  {line}" for line in lines]:
        print(f"{title}:")
        _print(body)
    elif if_empty:
        print(f"{title}: {if_empty}")


def _values(changes: Iterable["Change"]) -> Iterator[str]:
    for change in changes:
        pair = (change.before, change.after)
        shown = [f"{value:z.7g}" if isinstance(value, float) else "none" if value is None else value for value in pair]
        before, after = pair if shown[0] == shown[1] else shown
        yield f"{change.name}: {before} -> {after}"


def _tables(changes: Iterable["TableChange"]) -> Iterator[str]:
    for change in changes:
        for count, verb, keys in (
            (change.added, "added", change.first_added),
            (change.removed, "removed", change.first_removed),
        ):
            if count:
                yield f"{change.table}: {counted(count, 'row')} {verb}, first {keys[0]}"
        for column in change.columns:
            where = "at" if column.rows == 1 else "most at"
            largest = next(_values(column.largest))
            yield f"{change.table}.{column.column}: {counted(column.rows, 'row')}, {where} {largest}"


def _print_offer(offer: "OfferExplanation") -> None:
    from lfm.audit.explain import COMPONENT_WORDS

    price = f"{offer.price_eur_per_mwh:z,.2f} EUR/MWh"
    terms = f"{offer.offered_kw:,.1f} kW {offer.direction} at bus {offer.bus} for {price}"
    _print(["", f"{offer.time:%H:%M} (step {offer.step}), offer {offer.offer_id}: {terms}"])
    _paragraph(offer.reason, "  ")
    if offer.components_eur_per_mwh:
        parts = [
            f"{COMPONENT_WORDS[name]} {value:,.2f}"
            for name, value in offer.components_eur_per_mwh.items()
            if round(value, 2)
        ]
        later = offer.later_hours_eur_per_mwh or 0
        of_which = f" Of the aging, {later:,.2f} falls in later hours." if round(later, 2) else ""
        _paragraph(f"Value in EUR/MWh: {', '.join(parts) or 'none'}.{of_which}", "  ")
    if offer.order:
        _paragraph(offer.order.words, "  ")
