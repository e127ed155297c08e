site_name: pypsa_chance
site_description: Operating reserves for PyPSA, sized by probability
site_dir: build/site
use_directory_urls: false  # so that the pages also open from a folder, without a server
strict: true
watch: [README.md, pypsa_chance]

exclude_docs: |
  /site/*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs/site/notebooks.py
  - docs/site/repository.py
  - docs/site/api.py
  - docs/site/equations.py
  - docs/site/offline.py

theme:
  name: material
  font: false
  icon: {logo: material/chart-bell-curve}
  favicon: site/favicon.svg
  palette: {primary: teal, accent: deep orange}
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - navigation.tabs.sticky
extra_css: [site/style.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 1
            inherited_members: true
            line_length: 80
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home:
      - Overview: index.md
      - getting-started.md
      - glossary.md
      - limits.md
  - Examples:
      - examples/island.md
      - examples/lines.md
      - examples/investment.md
  - Guides:
      - Describe what is uncertain:
          - guides/history.md
          - guides/outages.md
      - Hold reserve:
          - guides/lines.md
          - guides/storage.md
          - guides/sector-coupling.md
          - guides/pypsa-eur.md
      - Judge a schedule:
          - guides/report.md
          - guides/replay.md
          - guides/operation.md
      - Run a study:
          - guides/studies.md
          - guides/adequacy.md
          - guides/island.md
  - Method:
      - method/formulation.md
      - method/probability.md
      - method/differences.md
  - Evidence:
      - evidence/rts-gmlc.md
      - evidence/stochastic.md
      - evidence/case-study.md
      - evidence/benchmarks.md
  - Reference:
      - reference/api.md  # docs/site/api.py adds a page for each name
      - reference/command-line.md
      - reference/files.md
      - reference/microgrid-format.md
      - reference/model.md
  - Contributing:
      - contributing.md
      - architecture.md
