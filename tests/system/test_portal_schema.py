"""Requests that Schemathesis makes up from the OpenAPI document get no server error, and only documented answers."""

from collections import Counter
from urllib.parse import quote

import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from lfm.portal.limits import Limits
from tests.portal.conftest import cleared, whole_day  # noqa: F401
from tests.portal.market import DATE, NORTH

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
EXAMPLES = 8


def test_generated_requests_get_only_documented_answers(cleared):  # noqa: F811
    app = cleared.app(limits=Limits(requests_per_minute=100_000))
    schema = schemathesis.openapi.from_dict(app.openapi())
    schema.app = app
    schema.config.update(base_url="http://localhost")
    headers, statuses = {"Authorization": f"Bearer {cleared.tokens['Mill']}"}, Counter()
    real = {"area": quote(NORTH, safe=""), "date": str(DATE), "month": f"{DATE:%Y-%m}"}

    for operation in (result.ok() for result in schema.get_all_operations()):

        @settings(max_examples=EXAMPLES, suppress_health_check=list(HealthCheck))
        @given(st.one_of([operation.as_strategy(generation_mode=mode) for mode in GenerationMode]))
        def check(case):
            # A made-up area ends in 404, so each request is also sent to a real one.
            for place in (dict(case.path_parameters), {name: real[name] for name in case.path_parameters}):
                case.path_parameters = place
                statuses[case.call_and_validate(headers=headers, checks=CHECKS).status_code] += 1

        check()
    assert min(statuses[status] for status in (200, 404, 422)) > EXAMPLES, statuses
