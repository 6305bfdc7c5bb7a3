"""From an approved run to money: orders, meter readings, the payment rule and statements."""
