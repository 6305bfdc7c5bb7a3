"""What would make the first request slow is done before the portal listens."""

import logging

from lfm.errors import LfmError
from lfm.portal.callers import Portal
from lfm.portal.own_day import next_open_day
from lfm.store.signing import Signer

_LOG = logging.getLogger(__name__)


def warm_up(portal: Portal) -> None:
    """Reads each area's network and register, and says what would keep providers out. One area stops no other."""
    Signer(portal.store.home)
    for name, served in portal.areas.by_name().items():
        settings = served.area.settings
        if not settings.inputs.uses_portal:
            _LOG.warning('%r takes no offers here, since its inputs.offers does not name "portal"', name)
        try:
            served.desk.providers(next_open_day(settings, portal.clock()))
        except LfmError:
            _LOG.warning("providers of %r get the status 503 until its files can be read", name)
    if not portal.access.accounts("provider"):
        _LOG.warning("no provider has a token yet; `lfm access add NAME --role provider` makes one")
