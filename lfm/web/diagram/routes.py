"""What the map's script asks for after it has drawn the grid."""

from typing import Annotated, Literal

import pandas as pd
from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse

from lfm.report import charts
from lfm.report.reading import Reading
from lfm.store import RunView, Store
from lfm.web.diagram import states
from lfm.web.diagram.drawing import Drawing
from lfm.web.diagram.switching import planned_switching
from lfm.web.lookup import cleared_run

Element = Literal["bus", "line", "trafo", "trafo3w", "impedance", "switch"]
Index = Annotated[int, Query(ge=-(2**63), lt=2**63)]
_OF_A_BUS = {"Voltage": states.VOLTAGE, "DLMP": states.DLMP}
_OF_AN_ASSET = {"Loading": states.LOADING, "Temperature": states.TEMPERATURE}


def diagram_routes(store: Store) -> APIRouter:
    routes = APIRouter(prefix="/api/runs/{run_id}/diagram", include_in_schema=False)

    def opened(run_id: str) -> RunView:
        return store.open(cleared_run(store, run_id).run_id)

    @routes.get("/switching")
    def switching(run_id: str) -> JSONResponse:
        with opened(run_id) as view:
            return JSONResponse(planned_switching(view))

    @routes.get("/elements")
    def elements(run_id: str) -> JSONResponse:
        """Every bus and link as its element, index, item and name, also those that are folded into a node."""
        with opened(run_id) as view:
            run = Reading(view)
            rows = Drawing(run).elements.drop_duplicates(["element", "element_index"]).to_numpy().tolist()
            return JSONResponse([[element, index, item, run.name(element, index)] for element, index, item in rows])

    @routes.get("/element")
    def element_over_the_day(run_id: str, element: Element, index: Index) -> JSONResponse:
        """Each of its measures, by stage and step."""
        found = []
        with opened(run_id) as view:
            run = Reading(view)
            for title, measure in (_OF_A_BUS if element == "bus" else _OF_AN_ASSET).items():
                if len(rows := states.of_element(run, element, index, measure)):
                    series = {column: _by_stage(run, rows, column) for column in ("value", "bound", "level")}
                    found.append({"title": title, "unit": measure.unit, "digits": measure.digits} | series)
        return JSONResponse(found)

    return routes


def _by_stage(run: Reading, rows: pd.DataFrame, column: str) -> list[list[float | None]]:
    return charts.values(run.by_step(rows, column, ("after", [0, 1])), 4)
