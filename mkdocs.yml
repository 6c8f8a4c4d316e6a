site_name: jaxmort
strict: true
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false}
nav:
  - Home: index.md
  - Start: [tutorial.md, choosing-a-law.md, glossary.md, from-mortalitylaws.md]
  - Fit a law: [data.md, laws.md, fitting.md, pooling.md, mixtures.md, plots.md]
  - Publish a table: [life-tables.md, splines.md, graduation.md]
  - Compare populations: [health.md, sensitivity.md, relational.md]
  - Forecast: [forecasts.md, surfaces.md]
  - Value a book: [experience.md, valuation.md]
  - Build your own, or scale up: [jax.md, clusters.md]
  - Reference: [api.md, reference.md, benchmarks.md, papers.md, CHANGELOG.md, CONTRIBUTING.md, architecture.md]
