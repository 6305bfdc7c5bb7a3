"""What a provider is told when a run is approved: its own orders, and which of its earlier ones are withdrawn."""

import datetime as dt
import hashlib
from dataclasses import dataclass
from email.message import EmailMessage
from email.policy import SMTP
from typing import Any

import pandas as pd

from flows.alerts.alert import inert
from lfm.export import csv_bytes
from lfm.words import counted, local_time, long_date, number
from lfm.workday.provider_day import ProviderOrders

_MOST_LISTED = 24


@dataclass(frozen=True)
class OrderNotice:
    area: str
    date: dt.date
    timezone: str
    provider: str
    own: ProviderOrders
    acknowledge_by: dt.datetime
    url: str | None

    @property
    def id(self) -> str:
        """The same on every try. A crash between sending and noting repeats a notice, and this shows it."""
        approval = f"{self.own.run_id} {self.own.approved_at.isoformat()} {self.provider}"
        return hashlib.sha256(approval.encode()).hexdigest()[:32]

    @property
    def subject(self) -> str:
        orders, withdrawn = len(self.own.orders), len(self.own.withdrawn)
        news = counted(orders, "order") + f", {withdrawn:,} withdrawn" * bool(withdrawn)
        return f"{self.area}, {long_date(self.date)}: {news if orders else 'all orders withdrawn'} for {self.provider}"

    @property
    def lines(self) -> list[str]:
        orders, withdrawn, lines = self.own.orders, self.own.withdrawn, []
        if len(orders):
            total = f"{number(orders['ordered_kwh'].sum(), 1)} kWh for {number(orders['payment_eur'].sum(), 2)} EUR"
            lines += [f"Your binding orders come to {total}:", *_listed(orders), ""]
        if len(withdrawn):
            lines += ["These earlier orders are withdrawn. Do not deliver them:", *_listed(withdrawn), ""]
        lines.append(f"Times are those of {self.timezone}. Up is less consumption or more generation.")
        return [*lines, f"Please acknowledge in the portal by {local_time(self.acknowledge_by, self.timezone)}."]

    def as_json(self) -> dict[str, Any]:
        """`text` is for a chat service, and the rest for a program."""
        text = [*map(inert, [self.subject, *self.lines]), *filter(None, [self.url])]
        return {
            "kind": "orders",
            "id": self.id,
            "area": self.area,
            "date": self.date.isoformat(),
            "provider": self.provider,
            "run_id": self.own.run_id,
            "approved_at": self.own.approved_at.isoformat(),
            "acknowledge_by": self.acknowledge_by.isoformat(),
            "orders": _records(self.own.orders),
            "withdrawn": _records(self.own.withdrawn),
            "url": self.url,
            "subject": text[0],
            "text": "\n".join(text),
        }

    def as_mail(self, recipient: str, domain: str) -> EmailMessage:
        message = EmailMessage(SMTP.clone(cte_type="7bit"))  # which every server passes on unchanged
        message["To"], message["Subject"] = recipient, self.subject
        message["Message-ID"], message["Auto-Submitted"] = f"<{self.id}@{domain}>", "auto-generated"
        message.set_content("\n".join([*self.lines, *filter(None, [self.url]), "", f"Run {self.own.run_id}"]))
        name = f"orders-{self.date}.csv"
        message.add_attachment(csv_bytes(self.own.table), maintype="text", subtype="csv", filename=name)
        return message


def _listed(orders: pd.DataFrame) -> list[str]:
    lines = [
        f"  {order.time:%H:%M}–{order.end:%H:%M %Z}: {order.ordered_kw:,.10g} kW {order.direction} at bus {order.bus}"
        for order in orders.head(_MOST_LISTED).itertuples()
    ]
    return lines + [f"  and {len(orders) - _MOST_LISTED:,} more"] * (len(orders) > _MOST_LISTED)


def _records(orders: pd.DataFrame) -> list[dict[str, Any]]:
    stamps = {column: [time.isoformat() for time in orders[column]] for column in ("time", "end")}
    rows = orders.assign(**stamps).astype(object)
    return list(rows.where(rows.notna(), None).to_dict("records"))
