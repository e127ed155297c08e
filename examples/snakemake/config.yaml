planning_horizons: [2030, 2040]
hours: 48  # they stand for the year
demand: {2030: 1.0, 2040: 1.4}  # as a multiple of today's
gas_price: {2030: 60, 2040: 120}  # per MWh of fuel, with its CO2

solver:
  name: highs
  options: {solver: ipm, run_crossover: "off"}

# The keys are those of the TOML file. `pypsa-chance init NETWORK` drafts them for your network.
chance:
  replace: true  # what an earlier horizon declared
  reserves:
    confidence: 0.99
    shortfall_cost: 100000
  zones:
    column: country
  uncertainty:
    - {component: Load, carriers: electricity, distribution: normal, relative_std: 0.04}
    - {component: Generator, carriers: [onwind, offwind], distribution: normal, relative_std: 0.15}
    - {component: Generator, carriers: solar, distribution: normal, relative_std: 0.12}
  correlations:
    - {component: Generator, carriers: [onwind, offwind], correlation: 0.9, length: 300}
    - {component: Generator, carriers: solar, correlation: 0.9, length: 200}
  providers:
    - {component: Link, carriers: OCGT, cost: 1}
    - {component: Link, carriers: [battery charger, battery discharger]}
    - {component: StorageUnit, carriers: hydro}
