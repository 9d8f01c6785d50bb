site_name: beambench
site_description: Find a phased array's best beam from power readings alone
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  generate.py
  __pycache__/

theme:
  name: material
  font: false  # a bench computer may be offline
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/generate.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]
          options:
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_signature_annotations: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

nav:
  - Home: index.md
  - tutorial.md
  - How to:
      - how-to/connect.md
      - how-to/phaser.md
      - how-to/best-beam.md
      - how-to/surfaces.md
      - how-to/calibrate.md
      - how-to/patterns.md
      - how-to/steer.md
      - how-to/real-parts.md
      - how-to/both-ends.md
      - how-to/campaigns.md
      - how-to/lots.md
      - how-to/import-export.md
      - how-to/reports.md
      - how-to/python.md
      - how-to/own-instrument.md
  - Reference:
      - Bench-file keys: reference/bench-file.md
      - reference/commands.md
      - Python API: reference/api.md
      - reference/results.md
      - reference/runs.md
      - reference/both-ends.md
      - reference/check.md
      - reference/calibration.md
      - reference/patterns.md
      - reference/comparisons.md
      - reference/instruments.md
      - reference/arrays.md
      - reference/network-analysers.md
      - reference/radios.md
      - reference/positioners.md
      - reference/emulators.md
      - reference/plug-ins.md
      - reference/files.md
      - reference/import-export.md
      - reference/state-tables.md
      - reference/estimators.md
      - reference/search.md
      - reference/study.md
      - reference/troubleshooting.md
  - The project:
      - figures.md
      - architecture.md
