"""Whether a run may become binding without a person looking at it."""

from collections.abc import Iterator

from lfm.settings import Approval
from lfm.summary import Summary
from lfm.words import number
from lfm.workday.verdict import unconverged, verdict_of


def reasons_to_hold_back(summary: Summary, rules: Approval) -> Iterator[str]:
    """None at all for a safe, converged run on fresh and final inputs, within `approval.max_payments_eur`."""
    context, payments_eur = summary.context, summary.payments_eur or 0.0
    if context.study:
        yield "it is a study"
    if not (verdict := verdict_of(summary)).safe:
        yield f"it is {verdict.label.lower()}"
    if unconverged(summary):
        yield "its clearing did not converge"
    if context.stale_inputs:
        yield f"{', '.join(context.stale_inputs)} may be stale"
    yield from context.gate
    if rules.max_payments_eur is not None and round(payments_eur, 2) > rules.max_payments_eur:
        most = f"approval.max_payments_eur ({number(rules.max_payments_eur, 2)})"
        yield f"it pays {number(payments_eur, 2)} EUR, more than {most}"
    if context.recheck and context.recheck.binding:
        yield f"run {context.recheck.run_id} is already binding"
