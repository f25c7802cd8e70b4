"""Write a small PyPSA network for each of four invented weather years, into the folder `years`."""

from pathlib import Path

import numpy as np
import pypsa

Path("years").mkdir(exist_ok=True)
hours = np.arange(48)
for year, breeze in {2018: 0.25, 2019: 0.45, 2020: 0.35, 2021: 0.15}.items():
    n = pypsa.Network()
    n.set_snapshots(hours)
    n.snapshot_weightings["objective"] = 8760 / len(hours)
    n.add("Bus", "island")
    n.add("Load", "town", bus="island", p_set=100)
    new = {"bus": "island", "p_nom_extendable": True}
    wind = breeze * (1 + 0.9 * np.sin(hours / 3 + year))
    n.add("Generator", "wind", capital_cost=110_000, p_max_pu=wind, **new)
    n.add("Generator", "gas", capital_cost=50_000, marginal_cost=120, **new)
    n.add("StorageUnit", "battery", capital_cost=60_000, max_hours=4, **new)
    n.add("Generator", "shedding", bus="island", p_nom=100, marginal_cost=2000)
    n.export_to_netcdf(f"years/{year}.nc")
