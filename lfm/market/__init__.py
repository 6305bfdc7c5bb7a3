"""The market operator's side: requests, offers, clearing and prices."""
