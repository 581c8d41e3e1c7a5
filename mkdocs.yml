site_name: bayesepi
site_description: Bayesian inference, Rt and forecasts for compartmental epidemic models
use_directory_urls: false  # so that site/index.html opens without a server
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/site/hooks.py]
extra_css: [site/manual.css]

theme:
  name: material
  font: false  # the site fetches nothing
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - attr_list
  - md_in_html
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}  # the options of `read` have none
            docstring_section_style: list
            extensions: [docs/site/signatures.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorials:
      - From a file to a report: tutorials/report.md
      - A weekly influenza forecast: tutorials/influenza.md
      - A model of your own, in PyMC: tutorials/own-model.md
  - How to:
      - Read your data: data.md
      - Let check choose the columns: choosing-columns.md
      - Choose or declare a model: models.md
      - Let transmission change: transmission.md
      - Fit a model: fitting.md
      - Follow Rt: rt.md
      - Read the checks: checks.md
      - Mend a fit that fails: troubleshooting.md
      - See what the data determine: identifiability.md
      - Forecast, and try scenarios: forecasts.md
      - Score and submit forecasts: scores.md
      - Compare models: comparison.md
      - Write a report: reports.md
      - Allow for late reports: nowcasts.md
      - Fit a small outbreak: stochastic.md
      - Add ages or other strata: strata.md
      - Estimate regions together: regions.md
      - Run many regions: batches.md
      - Use PyMC and ArviZ: pymc.md
  - Methods:
      - The model and its computation: methods.md
      - Performance: performance.md
      - Five published studies:
          - results/README.md
          - results/shadow_identifiability.md
          - results/jakarta_quarantine.md
          - results/indonesia_rt.md
          - results/sis_with_deaths.md
          - results/diamond_princess.md
          - results/jakarta_backtest.md
  - Reference:
      - The command line: cli.md
      - Study files: study-files.md
      - Python:
          - Overview: api.md
          - reference/data.md
          - reference/models.md
          - reference/fitting.md
          - reference/rt.md
          - reference/forecasts.md
          - reference/evaluation.md
      - Saved files: file-format.md
      - Example scripts: examples.md
      - Architecture: architecture.md
  - From EpiEstim, EpiNow2 or pomp: coming-from.md
