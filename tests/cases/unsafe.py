"""Changes to the demo area that make a day unsafe, or tempt the clearing to make it so."""

import pandapower as pp
import pandas as pd

DAYTIME = range(9, 16)


def edit(area, name, change):
    path = area.with_name(name)
    change(pd.read_csv(path)).to_csv(path, index=False)


def edit_network(area, change):
    net = pp.from_json(path := str(area.with_name("network.json")))
    change(net)
    pp.to_json(net, path)


def bus_of_load(area, index):
    return int(pp.from_json(str(area.with_name("network.json"))).load.bus[index])


def add_offers(area, hours, **columns):
    edit(area, "offers.csv", lambda table: pd.concat([table, pd.DataFrame({"hour": hours, **columns})]))


def overheat(area, load_mw=0.17):
    edit(area, "load_p.csv", lambda table: table.assign(load_32=table.load_32.mask(table.hour.isin(DAYTIME), load_mw)))


def burn_out(area):
    overheat(area, 0.225)
    add_offers(
        area, [15], provider="Dear", bus=bus_of_load(area, 32), direction="up", p_max_kw=20, price_eur_per_mwh=150_000
    )


def cut_line(area):
    def change(net):
        net.line.loc[0, "in_service"] = False

    edit_network(area, change)


def reward_losses(area):
    midday = range(11, 15)
    price = "price_eur_per_mwh"
    edit(area, "prices.csv", lambda table: table.assign(**{price: table[price].mask(table.hour.isin(midday), -400)}))
    add_offers(
        area, midday, provider="Sink", bus=bus_of_load(area, 32), direction="down", p_max_kw=70, price_eur_per_mwh=1
    )


def add_empty_busbars(area):
    def change(net):
        bus = int(net.load.bus[32])
        for _ in range(20):
            pp.create_switch(net, bus, pp.create_bus(net, net.bus.vn_kv[bus]), "b")

    edit_network(area, change)
    area.write_text(area.read_text() + "\n[voltage]\nmin_pu = 0.93\npenalty_eur_per_pu_hour = 100\n")


def raise_load(area, factor):
    edit(area, "load_p.csv", lambda table: table.set_index("hour").mul(factor).reset_index())
