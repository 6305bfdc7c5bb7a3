"""A clearing's result as the table that providers are paid from."""

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.market.book import Book


def dispatch_table(book: Book, accepted_kw: Floats) -> pd.DataFrame:
    """Every offer, refused ones too."""
    return book.offers.rename(columns={"p_max_kw": "offered_kw"}).assign(
        time=book.day.times[book.step], accepted_kw=accepted_kw, payment_eur=book.price_eur_per_kw * accepted_kw + 0.0
    )


def volumes(book: Book, accepted_kw: Floats) -> dict[str, float]:
    """Energy and the highest step's power, both directions counted as positive."""
    step_kw = np.bincount(book.step, accepted_kw, minlength=book.day.steps)
    return {"activated_kwh": float(step_kw.sum() * book.day.step_hours), "peak_kw": float(step_kw.max())}
