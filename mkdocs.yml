site_name: jackgap
site_description: Confidence bounds on the optimality gap of a solution to a stochastic program
# Links name files, so the site also opens without a server.
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/hooks.py]
exclude_docs: |
  /*.py
  __pycache__/
not_in_nav: benchmarks/results/*

theme:
  name: material
  # The system's fonts serve, so that a page fetches nothing from another host.
  font: false
  features: [navigation.sections, navigation.footer]
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - admonition
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/inspect_api.py]
            show_source: false
            show_root_heading: true
            separate_signature: true
            merge_init_into_class: true

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - notebook.md
  - How-to guides:
      - how-to/certify.md
      - how-to/assess.md
      - how-to/tools.md
      - how-to/models.md
      - how-to/smps.md
      - how-to/pypsa.md
      - how-to/risk.md
      - how-to/multistage.md
      - how-to/portfolios.md
      - how-to/mandates.md
      - how-to/clusters.md
      - how-to/resume.md
      - how-to/upgrading.md
  - Explanation:
      - explanation/method.md
      - explanation/history.md
      - explanation/planning.md
      - explanation/policies.md
      - explanation/solvers.md
      - explanation/calibration.md
      - explanation/performance.md
      - architecture.md
  - Reference:
      - reference/commands.md
      - reference/api.md
      - reference/tables.md
      - reference/candidates.md
      - reference/smps.md
      - reference/store.md
      - reference/test-problems.md
      - reference/glossary.md
