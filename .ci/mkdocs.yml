site_name: qgrowth
docs_dir: ../docs
site_dir: ../site
use_directory_urls: false
exclude_docs: |
  __pycache__/
  *.py

theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]

nav:
  - Overview: index.md
  - Coming from R: from-r.md
  - Vignettes:
      - vignettes/first_chart.md
      - vignettes/additive_models.md
      - vignettes/extreme_centiles.md
      - vignettes/scoring_and_sharing.md
      - vignettes/many_charts.md
      - vignettes/across_quantiles.md
  - Growth charts:
      - formulas.md
      - methods.md
      - smoothing.md
      - inference.md
      - references.md
      - plots.md
      - saved-format.md
      - many.md
  - Other models:
      - sheets.md
      - sqr.md
      - sklearn.md
  - Reference:
      - api.md
      - limits.md
      - figures.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks: [mathml.py]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
