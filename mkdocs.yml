site_name: rdpatterns
strict: true
use_directory_urls: false
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
theme:
  name: material
  font: false
  palette: { primary: white, accent: light blue }
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables, { toc: { permalink: true } }]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_", "!^(blocks|row|drawn_by)$"]
            docstring_section_style: list
            docstring_options: { warnings: false }
nav:
  - index.md
  - Start: [tutorial.md, explorer.md, gallery.md]
  - Models: [equations.md, run-files.md, habitats.md, shapes.md]
  - Theory: [analysis.md, kinetics.md, patterns.md, branches.md]
  - Papers: [claims.md, theorems.md, sources.md]
  - Runs: [results.md, methods.md, performance.md]
  - Reference: [python.md, architecture.md]
