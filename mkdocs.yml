site_name: replicatebe
site_description: Bioequivalence studies in Python, from the plan to the regulator's tables
site_dir: site
use_directory_urls: false  # so that the pages also work from a folder
exclude_docs: "*.py"
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site fetches nothing from elsewhere
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

nav:
  - index.md
  - Learning:
      - tutorial.md
      - glossary.md
      - migrating.md
  - Tasks:
      - planning.md
      - study.md
      - input.md
      - reports.md
      - dossier.md
      - validation.md
  - Methods:
      - rules.md
      - model.md
      - nca.md
      - two-stage.md
      - equivalence.md
      - type1-error.md
  - Reference:
      - api.md
      - functions.md
      - upgrading.md
      - benchmarks.md
      - architecture.md
