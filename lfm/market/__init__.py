"""The market operator's side: requests, offers, clearing, prices and settlement."""
