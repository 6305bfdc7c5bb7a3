"""Which rows of a run's `dispatch` are unpaid rebound. They are orders, but no bids, and have no price to average."""

# `is_added` rows were made from the resource's `rebound_kw`. A provider can also write the rows itself, at no price:
# as `down` of a battery or a shiftable load, or against the direction of a block's priced rows.
DISPATCH_WITH_REBOUND = """(
    SELECT *, is_added OR price_eur_per_mwh = 0 AND (
        direction = 'down' AND EXISTS (FROM file.resources r WHERE r.provider = d.provider AND kind <> 'energy')
        OR EXISTS (
            FROM file.dispatch b WHERE b.provider = d.provider AND b.block = d.block AND b.block <> ''
                AND b.direction <> d.direction AND b.price_eur_per_mwh <> 0
        )
    ) AS is_rebound
    FROM (
        SELECT *, coalesce(offer_id = 'rebound-' || step, false) AND NOT EXISTS (
            FROM file.offers o WHERE o.provider = a.provider AND o.step = a.step AND o.offer_id = a.offer_id
        ) AS is_added
        FROM file.dispatch a
    ) d
)"""
