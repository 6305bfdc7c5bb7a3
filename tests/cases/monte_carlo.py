"""An independent judge of risk: a full AC power flow for every sample, on the matrices of a plain `runpp`."""

import numpy as np

from tests.cases.oracle import Oracle, injections, plain_runpp


def percent_errors(inputs, count, seed=77):
    """The errors that the two percentages describe, in MVA by (sample, step, element)."""
    random, risk = np.random.default_rng(seed), inputs.settings.risk
    generates = (inputs.elements.element == "sgen").to_numpy()
    common = random.standard_normal((count, 2))[:, generates.astype(int)] * risk.common_error_percent
    own = random.standard_normal((count, len(generates))) * risk.own_error_percent
    return (common + own)[:, None] / 100 * (inputs.injection_mw + 1j * inputs.injection_mvar)


def sampled_flow(inputs, step, injections_mw, error_mva):
    """Voltages, line loadings and transformer loadings by (sample, bus or asset)."""
    net = plain_runpp(inputs, step, injections_mw)
    case, node = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    admittance, free, forecast = case["Ybus"].toarray(), case["pq"], case["V"]
    power = np.tile(forecast * np.conj(admittance @ forecast), (len(error_mva), 1))
    np.add.at(power.T, node[inputs.elements.bus], error_mva.T / case["baseMVA"])
    impedance, voltage = np.linalg.inv(admittance[np.ix_(free, free)]), np.tile(forecast, (len(error_mva), 1))
    for _ in range(200):
        change = (np.conj(power / voltage) - voltage @ admittance.T)[:, free] @ impedance.T
        voltage[:, free] += change
        if np.abs(change).max() < 1e-6:
            break
    else:
        raise AssertionError("a sample did not converge")

    def current(voltage):
        return np.maximum(np.abs(case["Yf"] @ voltage.T), np.abs(case["Yt"] @ voltage.T)).T

    loading = np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent]) / 100
    loading = loading * current(voltage) / np.maximum(current(forecast), 1e-12)
    return np.abs(voltage[:, node[net.bus.index]]), *np.split(loading, [len(net.line)], axis=1)


def monte_carlo(inputs, offers, accepted_kw, error_mva):
    """Whether a limit is exceeded, by (sample, step), and each sample's aging cost."""
    settings, steps = inputs.settings, range(inputs.day.steps)
    flows = [sampled_flow(inputs, t, injections(offers, accepted_kw, t), error_mva[:, t]) for t in steps]
    vm_pu, line, trafo = (np.stack(part, axis=1) for part in zip(*flows, strict=True))
    is_cable, overload = (inputs.net.line.type != "ol").to_numpy(), settings.overload
    exceeded = [
        vm_pu < settings.voltage.min_pu - 1e-4,
        vm_pu > settings.voltage.max_pu + 1e-4,
        100 * line > (overload.line_percent or np.where(is_cable, 150, 100)) + 0.01,
        100 * trafo > (overload.trafo_percent or 150) + 0.01,
    ]
    oracle = Oracle(inputs, offers)
    day = {"line": line.swapaxes(0, 1), "trafo": trafo.swapaxes(0, 1)}
    oil_c, hot_spot_c, core_c = (temperature_c.swapaxes(0, 1) for temperature_c, _ in oracle.heat(day))
    exceeded += [
        oil_c > settings.transformers.max_top_oil_c + 0.05,
        hot_spot_c > settings.transformers.max_hot_spot_c + 0.05,
        (core_c > settings.cables.max_core_c + 0.05) & is_cable,
    ]
    return np.concatenate(exceeded, axis=2).any(axis=2), oracle.aging_eur(hot_spot_c, core_c).sum(axis=1)
