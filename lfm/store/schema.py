"""The tables of a run's file. Each also has `run_id` as its first column."""

from lfm.summary import COMPONENTS

FORMAT_VERSION = 2

_OFFER = "step INTEGER, time TIMESTAMPTZ, provider VARCHAR, bus BIGINT, direction VARCHAR"
_OFFER_TERMS = "offer_id VARCHAR, p_min_kw DOUBLE, block VARCHAR, exclusive_group VARCHAR"
_ASSET = "element VARCHAR, element_index BIGINT"
_SHORTFALL = "step INTEGER, time TIMESTAMPTZ, bus BIGINT, direction VARCHAR, missing_kw DOUBLE, cures BOOLEAN"


def _per_component(unit: str) -> str:
    return ", ".join(f"{component}_{unit} DOUBLE" for component in COMPONENTS)


# `stage` is "baseline" or "validated"; `element` is "line", "trafo" or "trafo3w".
TABLES = {
    # Ingest
    "problems": 'severity VARCHAR, message VARCHAR, file VARCHAR, row BIGINT, "column" VARCHAR',
    "checks": "role VARCHAR, expectation VARCHAR, severity VARCHAR, passed BOOLEAN, unexpected_count BIGINT",
    # How each input table was read. The three JSON columns hold headers and units by what they are of.
    "table_readings": "role VARCHAR, file VARCHAR, columns_json VARCHAR, ignored_json VARCHAR, units_json VARCHAR, "
    "timezone VARCHAR, stamps VARCHAR, count_from INTEGER, step_minutes INTEGER, hours VARCHAR, row_count BIGINT, "
    "first_row BIGINT, last_row BIGINT, first_start VARCHAR, last_start VARCHAR",
    "sources": "role VARCHAR, name VARCHAR, sha256 VARCHAR, content BLOB",
    "prices": "step INTEGER, time TIMESTAMPTZ, price_eur_per_mwh DOUBLE",
    "weather": "step INTEGER, time TIMESTAMPTZ, ambient_c DOUBLE, soil_c DOUBLE",
    "forecasts": f"step INTEGER, {_ASSET}, injection_mw DOUBLE, injection_mvar DOUBLE",
    "offers": f"{_OFFER}, p_max_kw DOUBLE, price_eur_per_mwh DOUBLE, {_OFFER_TERMS}",
    "resources": "provider VARCHAR, kind VARCHAR, energy_kwh DOUBLE, payback_hours DOUBLE, payback_ratio DOUBLE, "
    "capacity_kwh DOUBLE, efficiency DOUBLE, initial_kwh DOUBLE, final_kwh DOUBLE, rebound_kw DOUBLE",
    # `baseline` is the provider's method. A nomination without a bus is for all the provider's buses together.
    "register": "provider VARCHAR, bus BIGINT, max_up_kw DOUBLE, max_down_kw DOUBLE, baseline VARCHAR",
    "nominations": "step INTEGER, time TIMESTAMPTZ, provider VARCHAR, bus BIGINT, baseline_kw DOUBLE",
    # x and y are NULL where the network has no coordinates. `links` is every connection, closed bus-bus switches too.
    "buses": "bus BIGINT, name VARCHAR, vn_kv DOUBLE, x DOUBLE, y DOUBLE, is_slack BOOLEAN, zone VARCHAR",
    "links": f"{_ASSET}, from_bus BIGINT, to_bus BIGINT, is_open BOOLEAN",
    # Baseline and validation. An unsupplied bus has a NULL voltage.
    "bus_states": "stage VARCHAR, step INTEGER, bus BIGINT, vm_pu DOUBLE, min_pu DOUBLE, max_pu DOUBLE",
    "step_states": "stage VARCHAR, step INTEGER, time TIMESTAMPTZ, load_mw DOUBLE, vm_min_pu DOUBLE, vm_max_pu DOUBLE, "
    "max_line_loading_percent DOUBLE, max_trafo_loading_percent DOUBLE, mv_losses_mw DOUBLE, lv_losses_mw DOUBLE",
    "taps": f"stage VARCHAR, step INTEGER, {_ASSET}, tap_pos DOUBLE",
    # Sensitivities at the baseline, per MW injected at the bus
    "sensitivities": "step INTEGER, bus BIGINT, mv_losses_mw_per_mw DOUBLE, lv_losses_mw_per_mw DOUBLE, "
    "lowest_voltage_pu_per_mw DOUBLE",
    "flow_shares": f"first_step INTEGER, last_step INTEGER, {_ASSET}, bus BIGINT, share DOUBLE",
    # Aging. `kind` is "primary", "secondary", "cable" or "overhead"; overhead lines have no temperature.
    # `max_loading_percent` is a limit that was set; `loading_limit_percent` is that, or else the emergency limit.
    "assets": f"{_ASSET}, name VARCHAR, kind VARCHAR, rating_mva DOUBLE, max_loading_percent DOUBLE, "
    "replacement_cost_eur DOUBLE, life_hours DOUBLE, slow_rise_k DOUBLE, slow_tau_hours DOUBLE, fast_rise_k DOUBLE, "
    "fast_tau_hours DOUBLE, loss_ratio DOUBLE, normal_paper BOOLEAN, lv_loss_factor_per_mw DOUBLE, "
    "loading_limit_percent DOUBLE, max_temperature_c DOUBLE, max_top_oil_c DOUBLE",
    # `loading_pu` heats the asset; `loading_percent` is pandapower's. Loss of life is faa times the step's hours.
    "asset_states": f"stage VARCHAR, step INTEGER, {_ASSET}, loading_pu DOUBLE, temperature_c DOUBLE, faa DOUBLE, "
    "aging_cost_eur DOUBLE, loading_percent DOUBLE",
    # `moment` is "start" or "end" of the day.
    "thermal_states": f"moment VARCHAR, {_ASSET}, slow_rise_k DOUBLE, fast_rise_k DOUBLE",
    # Clearing. `dispatch` has every valid offer, refused ones too. `value_eur_per_mwh` is the marginal value in the
    # offer's direction at the final dispatch; `held_by` names the provider's constraints that explain an outcome which
    # price and value alone do not.
    "dispatch": f"{_OFFER}, offered_kw DOUBLE, accepted_kw DOUBLE, price_eur_per_mwh DOUBLE, payment_eur DOUBLE, "
    f"{_OFFER_TERMS}, value_eur_per_mwh DOUBLE, held_by VARCHAR",
    # The value of one more MWh of `up`. `stage` is "ex_ante" or "final". `later_hours` is the part of the three aging
    # components that falls in later steps, and `margin` the part of the last two that is for forecast errors,
    # so neither is added to the total again.
    "dlmp": f"stage VARCHAR, step INTEGER, time TIMESTAMPTZ, bus BIGINT, {_per_component('eur_per_mwh')}, "
    "total_eur_per_mwh DOUBLE, later_hours_eur_per_mwh DOUBLE, margin_eur_per_mwh DOUBLE",
    "rounds": "round INTEGER, predicted_objective_eur DOUBLE, objective_eur DOUBLE, voltage_error_pu DOUBLE, "
    "chosen BOOLEAN",
    "requests": "content BLOB",
    # Validation. In `remaining`, `quantity` gives the unit: pu, percent, °C or kW.
    "benefits": f"step INTEGER, time TIMESTAMPTZ, {_per_component('eur')}, payments_eur DOUBLE",
    "remaining": f'step INTEGER, {_ASSET}, value DOUBLE, "limit" DOUBLE, quantity VARCHAR',
    # Further flexibility that would cure a step's remaining violations; `cures` if an AC power flow confirmed it.
    "shortfalls": _SHORTFALL,
    # Risk at the dispatch. The bands, from low to high, hold nine samples in ten.
    "risk_steps": "step INTEGER, time TIMESTAMPTZ, probability DOUBLE, sampling_error DOUBLE, "
    "vm_min_low_pu DOUBLE, vm_min_high_pu DOUBLE, vm_max_low_pu DOUBLE, vm_max_high_pu DOUBLE, "
    "hot_spot_low_c DOUBLE, hot_spot_high_c DOUBLE, core_low_c DOUBLE, core_high_c DOUBLE",
    "risk_limits": f'step INTEGER, {_ASSET}, quantity VARCHAR, "limit" DOUBLE, probability DOUBLE',
    # Further flexibility that would reach `risk.confidence`.
    "risk_shortfalls": _SHORTFALL,
}

# The figures of a summary that `runs` has as columns.
RUN_FIGURES = (
    "activated_kwh",
    "peak_kw",
    "payments_eur",
    "net_welfare_eur",
    "voltage_benefit_eur",
    "overload_benefit_eur",
    "objective_eur",
    "voltage_error_pu",
    "gap_eur",
)

# One row each, written by the store itself.
RUN_TABLES = {
    "runs": "area VARCHAR, date DATE, method VARCHAR, status VARCHAR, study BOOLEAN, steps INTEGER, "
    f"{', '.join(f'{figure} DOUBLE' for figure in RUN_FIGURES)}, vm_min_pu DOUBLE, vm_max_pu DOUBLE, "
    "started_at TIMESTAMPTZ, finished_at TIMESTAMPTZ, started_by VARCHAR, timezone VARCHAR, step_minutes INTEGER, "
    "previous_run_id VARCHAR, prefect_flow_run_id VARCHAR, prefect_url VARCHAR",
    "provenance": "format_version INTEGER, settings_json VARCHAR, versions_json VARCHAR, summary_json VARCHAR, "
    "corrections_json VARCHAR",
}
RUN_FILE = TABLES | RUN_TABLES

# A settlement has a file of its own. `status` is "settled" or "missing"; a missing reading leaves NULLs.
SETTLEMENT_FILE = {
    "settlement_lines": f"version INTEGER, {_OFFER}, offer_id VARCHAR, ordered_kw DOUBLE, price_eur_per_mwh DOUBLE, "
    "baseline_kw DOUBLE, metered_kw DOUBLE, delivered_kw DOUBLE, deficiency_kw DOUBLE, status VARCHAR, "
    "payment_cents BIGINT, penalty_cents BIGINT, net_cents BIGINT, baseline_source VARCHAR, "
    "paid_kw DOUBLE, penalised_kw DOUBLE, late_kw DOUBLE, remark VARCHAR, names_area BOOLEAN, from_version INTEGER",
    "settlement_problems": f"version INTEGER, {TABLES['problems']}",
    # Every reading of the day. `declared_kw` is the meter file's baseline, and `baseline_kw` the one that counts.
    # `capacity_kw` is what the baseline's error is measured against; NULL in a step with orders.
    "settlement_readings": "version INTEGER, step INTEGER, time TIMESTAMPTZ, provider VARCHAR, bus BIGINT, "
    "metered_kw DOUBLE, declared_kw DOUBLE, baseline_kw DOUBLE, baseline_source VARCHAR, like_days VARCHAR, "
    "capacity_kw DOUBLE",
    "settlement_sources": "version INTEGER, name VARCHAR, sha256 VARCHAR, content BLOB",
}

# So has each version of a day's actuals. `stage` is "as_it_was" or "without_flexibility".
ACTUALS_FILE = {
    "actual_sources": "version INTEGER, name VARCHAR, sha256 VARCHAR, content BLOB, files_json VARCHAR",
    "actual_problems": f"version INTEGER, {TABLES['problems']}",
    # As injections. `error_mw` is measured less flexibility less forecast; NULL unless `quality` is "measured".
    "actual_loads": f"version INTEGER, step INTEGER, {_ASSET}, bus BIGINT, measured_mw DOUBLE, flexibility_mw DOUBLE, "
    "error_mw DOUBLE, quality VARCHAR",
    # The three loads are the area's net load. `stated_probability` is the run's risk for the step.
    "actual_steps": "version INTEGER, step INTEGER, time TIMESTAMPTZ, forecast_mw DOUBLE, as_it_was_mw DOUBLE, "
    "without_flexibility_mw DOUBLE, vm_min_pu DOUBLE, vm_max_pu DOUBLE, exceeded BOOLEAN, exceeded_without BOOLEAN, "
    f"stated_probability DOUBLE, {_per_component('eur')}",
    # The rises are those at the end of the day.
    "actual_assets": f"version INTEGER, stage VARCHAR, {_ASSET}, max_loading_percent DOUBLE, max_temperature_c DOUBLE, "
    "aging_cost_eur DOUBLE, slow_rise_k DOUBLE, fast_rise_k DOUBLE",
    "actual_violations": f"version INTEGER, stage VARCHAR, {TABLES['remaining']}",
}

# What SQL over all runs takes from the ledger.
LEDGER_TABLES = {
    "runs": f"{RUN_TABLES['runs']}, approved BOOLEAN, current BOOLEAN",
    "approvals": "area VARCHAR, date DATE, approved_at TIMESTAMPTZ, approved_by VARCHAR, supersedes VARCHAR, "
    "reason VARCHAR, despite VARCHAR",
    "settlements": "version INTEGER, latest BOOLEAN, settled_at TIMESTAMPTZ, settled_by VARCHAR, reason VARCHAR, "
    "penalty_eur_per_mwh DOUBLE, net_cents BIGINT, missing INTEGER, closed BOOLEAN, provisional BOOLEAN",
    "actuals": "area VARCHAR, date DATE, version INTEGER, latest BOOLEAN, stored_at TIMESTAMPTZ, stored_by VARCHAR, "
    "reason VARCHAR, measured_share DOUBLE, delivery VARCHAR, delivered_kwh DOUBLE, payments_eur DOUBLE, "
    "net_welfare_eur DOUBLE, exceeded_steps INTEGER, exceeded_steps_without INTEGER",
}


def column_types(definition: str) -> dict[str, str]:
    """A table's columns, in order.

    >>> column_types('step INTEGER, "limit" DOUBLE')
    {'run_id': 'VARCHAR', 'step': 'INTEGER', 'limit': 'DOUBLE'}
    """
    columns = (column.split() for column in f"run_id VARCHAR, {definition}".split(", "))
    return {name.strip('"'): kind for name, kind in columns}
