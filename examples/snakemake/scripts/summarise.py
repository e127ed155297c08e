"""PyPSA's statistics with the reserve beside them, and the report's page."""

import pandas as pd
import pypsa

import pypsa_chance as pc

n = pypsa.Network(snakemake.input.network)
report = pc.report(n)
table = pd.concat([n.statistics(), report.statistics()], axis=1)
table.to_csv(snakemake.output.statistics, index_label=["component", "carrier"])
report.to_html(snakemake.output.report)
